/** Decimal numbers as text. A decimal is held as its digits: the value times 10 to its scale. */

export const MAX_PRECISION = 38;

const POWERS = Array.from({ length: MAX_PRECISION + 1 }, (_, exponent) => 10n ** BigInt(exponent));
const DECIMAL = /^([+-]?)(\d*)(?:\.(\d*))?(?:[eE]([+-]?\d{1,9}))?$/;

/** From 0 to 38. */
export function powerOfTen(exponent: number): bigint {
  return POWERS[exponent];
}

export function fitsPrecision(digits: bigint, precision: number): boolean {
  return (digits < 0n ? -digits : digits) < POWERS[precision];
}

/** The same value at another scale, unless that would round it. */
export function rescale(digits: bigint, from: number, to: number): bigint | undefined {
  if (to >= from) return digits * POWERS[to - from];
  return digits % POWERS[from - to] === 0n ? digits / POWERS[from - to] : undefined;
}

export function formatDecimal(digits: bigint, scale: number): string {
  if (scale === 0) return String(digits);
  const text = String(digits < 0n ? -digits : digits).padStart(scale + 1, '0');
  return `${digits < 0n ? '-' : ''}${text.slice(0, -scale)}.${text.slice(-scale)}`;
}

/** Undefined unless the text is a number that has at most 38 digits at this scale, unrounded. */
export function parseDecimal(text: string, scale: number): bigint | undefined {
  const match = DECIMAL.exec(text);
  if (!match) return undefined;
  const [, sign, whole, fraction = '', exponent = '0'] = match;
  const all = whole + fraction;
  if (all === '') return undefined;
  const start = all.search(/[1-9]/);
  if (start < 0) return 0n;
  let end = all.length;
  while (all[end - 1] === '0') end--;
  const zeros = whole.length - end + Number(exponent) + scale;
  if (zeros < 0 || end - start + zeros > MAX_PRECISION) return undefined;
  return BigInt(sign + all.slice(start, end)) * POWERS[zeros];
}

/** The shortest text that reads back as this float. */
export function formatFloat(value: number, kind: 'float32' | 'float64'): string {
  if (Object.is(value, -0)) return '-0';
  if (kind === 'float64' || !Number.isFinite(value)) return String(value);
  for (let digits = 1; ; digits++) {
    const shorter = Number(value.toPrecision(digits));
    if (Math.fround(shorter) === value) return String(shorter);
  }
}
