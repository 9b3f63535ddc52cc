/** The first page of the ring: two copies of the header, and the receipt of the last flush. */
import { FlightrecError } from '../error.js';
import { FORMAT_VERSION, KNOWN_FEATURES } from './layout.js';
import { Sector, Struct } from './struct.js';

export interface FileHeader {
  blockSize: number;
  /** Block 0 included. */
  blockCount: number;
  /** Random. It ties the catalog to its ring. */
  storeId: number;
  /** Counts the opens for writing. No frame is written at epoch 0. */
  epoch: number;
}

const HEADER_MAGIC = 'FLTRRING';
export const HEADER_COPIES = [0, 2048];
export const EPOCH_AT = 32;
const HEADER = new Struct<FileHeader & { version: number; features: number }>({
  version: [8, 'u32'],
  features: [12, 'u32'],
  blockSize: [16, 'u32'],
  blockCount: [20, 'u32'],
  storeId: [24, 'u64'],
  epoch: [EPOCH_AT, 'u32'],
});

export function checkVersion(path: string, version: number, features: number): void {
  if (version === FORMAT_VERSION && (features & ~KNOWN_FEATURES) === 0) return;
  throw new FlightrecError(
    'FAILED_PRECONDITION',
    `${path} has format version ${version} with features ${features}, which this flightrec ` +
      'does not know. Upgrade flightrec.',
  );
}

/** Each copy, or undefined where it is damaged. */
export function readHeaderCopies(page: Uint8Array, path: string): (FileHeader | undefined)[] {
  return HEADER_COPIES.map((offset) => {
    const sector = Sector.copyOf(page, offset);
    if (!sector.is(HEADER_MAGIC)) return undefined;
    const { version, features, ...header } = HEADER.read(sector.view);
    checkVersion(path, version, features);
    return header;
  });
}

/** The copies differ only after a crash between their writes, and both fields only ever rise. */
export function newestHeader(copies: (FileHeader | undefined)[]): FileHeader | undefined {
  return copies
    .filter((copy) => copy !== undefined)
    .sort((a, b) => a.epoch - b.epoch || a.blockCount - b.blockCount)
    .at(-1);
}

export function writeHeaderCopy(page: Uint8Array, copy: number, header: FileHeader): void {
  const sector = new Sector();
  HEADER.write(sector.view, { ...header, version: FORMAT_VERSION, features: KNOWN_FEATURES });
  sector.store(HEADER_MAGIC, page, HEADER_COPIES[copy]);
}

/**
 * Written after a flush and not itself flushed, so it may be old or missing but is never false.
 * It lets recovery tell damage from a torn write, and notice a catalog that has gone back in time.
 */
export interface Receipt {
  flushedRound: number;
  /** A generation that the catalog is known to have given out. */
  generation: number;
}

const RECEIPT_MAGIC = 'FRRC';
const RECEIPT_AT = 512;
const RECEIPT = new Struct<Receipt>({ flushedRound: [8, 'u64'], generation: [16, 'u64'] });

export function readReceipt(page: Uint8Array): Receipt {
  const sector = Sector.copyOf(page, RECEIPT_AT);
  return sector.is(RECEIPT_MAGIC) ? RECEIPT.read(sector.view) : { flushedRound: 0, generation: 0 };
}

export function writeReceipt(page: Uint8Array, receipt: Receipt): void {
  const sector = new Sector();
  RECEIPT.write(sector.view, receipt);
  sector.store(RECEIPT_MAGIC, page, RECEIPT_AT);
}
