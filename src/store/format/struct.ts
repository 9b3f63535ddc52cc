/** Little-endian records, declared as tables of offsets, and the sectors that carry them. */
import { native } from '../native.js';
import { SECTOR_BYTES } from './layout.js';

/** `u64` fields stay below 2^53, and so are numbers. */
type FieldType = 'u8' | 'u32' | 'u64' | 'i64';
export type Fields<T> = { [Name in keyof T]: [offset: number, type: FieldType] };

export function viewOf(bytes: Uint8Array): DataView {
  return new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
}

export class Struct<T extends { [Name in keyof T]: number | bigint }> {
  readonly #fields: [name: keyof T, offset: number, type: FieldType][];

  constructor(fields: Fields<T>) {
    this.#fields = (Object.keys(fields) as (keyof T)[]).map((name) => [name, ...fields[name]]);
  }

  read(view: DataView, base = 0): T {
    const record: Partial<Record<keyof T, number | bigint>> = {};
    for (const [name, offset, type] of this.#fields) {
      const at = base + offset;
      if (type === 'u8') record[name] = view.getUint8(at);
      else if (type === 'u32') record[name] = view.getUint32(at, true);
      else if (type === 'i64') record[name] = view.getBigInt64(at, true);
      else record[name] = view.getUint32(at, true) + view.getUint32(at + 4, true) * 2 ** 32;
    }
    return record as T;
  }

  write(view: DataView, record: T, base = 0): void {
    for (const [name, offset, type] of this.#fields) {
      const at = base + offset;
      const value: number | bigint = record[name];
      if (typeof value === 'bigint') view.setBigInt64(at, value, true);
      else if (type === 'u8') view.setUint8(at, value);
      else view.setUint32(at, value, true);
      if (type === 'u64') view.setUint32(at + 4, Number(value) / 2 ** 32, true);
    }
  }
}

const CHECKSUM_AT = SECTOR_BYTES - 4;

/** One sector that starts with a magic number and ends with the checksum of the rest. */
export class Sector {
  readonly bytes = Buffer.alloc(SECTOR_BYTES);
  readonly view = viewOf(this.bytes);
  readonly #checked = this.bytes.subarray(0, CHECKSUM_AT);

  /** A private copy, so that what is checked is what is then decoded. */
  static copyOf(source: Uint8Array, offset: number): Sector {
    const sector = new Sector();
    native.copy(sector.bytes, 0, source, offset, SECTOR_BYTES);
    return sector;
  }

  is(magic: string): boolean {
    return (
      this.bytes.toString('latin1', 0, magic.length) === magic &&
      this.view.getUint32(CHECKSUM_AT, true) === native.crc32c(this.#checked)
    );
  }

  store(magic: string, target: Uint8Array, offset: number): void {
    this.bytes.write(magic, 'latin1');
    this.view.setUint32(CHECKSUM_AT, native.crc32c(this.#checked), true);
    native.copy(target, offset, this.bytes, 0, SECTOR_BYTES);
  }
}

const ZEROS = Buffer.alloc(64 * 1024);

export function isZero(bytes: Uint8Array): boolean {
  for (let at = 0; at < bytes.length; at += ZEROS.length) {
    const piece = bytes.subarray(at, at + ZEROS.length);
    if (ZEROS.compare(piece, 0, piece.length, 0, piece.length) !== 0) return false;
  }
  return true;
}
