import { concatBatches } from '../arrow/batches.js';
import type { Batch } from '../arrow/types.js';
import { FlightrecError } from '../store/error.js';
import type { BlockRef } from '../store/live/block-ref.js';
import { describeStream } from '../store/names.js';
import { type Seqs, unrecordedLosses } from '../store/read/losses.js';
import { readSegment } from '../store/read/segments.js';
import type { StoreView } from '../store/read/store-view.js';
import { Window } from '../store/read/window.js';
import { END_OF_TIME, MIN_TIME, type TimeRange } from '../store/time.js';
import { MiB } from '../store/units.js';
import { FrameReader } from './frame.js';
import { RowsMoved, StoredTable } from './stored-table.js';
import { Totals, totalsOf } from './totals.js';
import type { TableDefinition, TableShape } from './types.js';

export { RowsMoved };

/** Smaller frames are joined, since each batch has a price in the SQL engine. */
const JOINED_ROWS = 2048;
/** Neighbouring frames are copied together, and joined, up to this size. */
const RUN_BYTES = 1 * MiB;
const NO_BYTES = Buffer.alloc(0);

/** It is used only between two yields, so one serves every scan of the thread. */
const window = new Window(1024);

/** Checked copies of frames, end to end in `data`. */
interface Run {
  frames: { seq: number; rows: number; bytes: number }[];
  data: Buffer;
  nextSeq: number;
}

/** One past the table's last frame. Every acknowledged row lies below it. */
export function tableEndSeq(view: StoreView, table: TableDefinition): number {
  return new StoredTable(view, table).endSeq();
}

/** The table's frames below it are in the archive, and may no longer be in the ring. */
export function releasedSeq(view: StoreView, table: TableDefinition): number {
  return new StoredTable(view, table).releasedSeq();
}

/**
 * The rows that a table has in the ring when this is made, in the frames that reach into a range of
 * time. A read gives all of them or throws: `RowsMoved`, if it is a release that took them.
 */
export class RingScan {
  readonly endSeq: number;
  /** All frames below `endSeq`, whether or not the range keeps them. */
  storedBatches = 0;
  readonly #kept = new Totals();
  /** Each lies within one block, and has a frame that is kept. */
  readonly #parts: Seqs[] = [];
  readonly #stored: StoredTable;
  /** Looked up after the end was fixed, so it has the columns of every frame. */
  readonly #newest: TableShape;
  readonly #range: TimeRange;

  constructor(
    view: StoreView,
    private readonly table: TableDefinition,
    range: TimeRange,
    private readonly seqs = { from: 0, to: Infinity },
  ) {
    this.#range = table.time === null ? { from: MIN_TIME, to: END_OF_TIME } : range;
    const stored = (this.#stored = new StoredTable(view, table));
    const end = Math.min(stored.endSeq(), seqs.to);
    const { id, refs: live } = stored.blocks();
    const refs = [...live];
    const { key } = (this.#newest = stored.checkExists());
    this.endSeq = key?.length === table.key?.length ? end : Math.min(end, this.#endOfKey(refs));
    const all = { fromSeq: seqs.from, toSeq: this.endSeq };
    const lost = view.query((catalog) => unrecordedLosses(catalog, id, refs, all)).at(0);
    this.#checkUnmoved();
    if (lost) throw stored.lossError(lost);
    for (const ref of refs) {
      const fromSeq = Math.max(ref.firstSeq, all.fromSeq);
      const toSeq = Math.min(ref.endSeq, all.toSeq);
      if (fromSeq < toSeq) this.#survey(ref, { fromSeq, toSeq });
    }
  }

  /** The frames that the range keeps. */
  get batches(): number {
    return this.#kept.frames;
  }

  /** All rows of those frames. */
  get rows(): number {
    return this.#kept.rows;
  }

  /** Of those rows. Null if there are none, or the table has no time column. */
  get minTime(): bigint | null {
    return this.#hasTimes() ? this.#kept.minTime : null;
  }

  get maxTime(): bigint | null {
    return this.#hasTimes() ? this.#kept.maxTime : null;
  }

  /** The columns with these numbers, in `seq` order. Rows outside the range are not taken out. */
  *read(columns: number[]): Generator<Batch, void> {
    let small: Batch[] = [];
    let [rows, bytes] = [0, 0];
    for (const [batch, size] of this.#frames(columns)) {
      if (small.length > 0 && (rows + batch.length > JOINED_ROWS || bytes + size > RUN_BYTES)) {
        yield small.length === 1 ? small[0] : concatBatches(small);
        [small, rows, bytes] = [[], 0, 0];
      }
      small.push(batch);
      rows += batch.length;
      bytes += size;
    }
    if (small.length > 0) yield small.length === 1 ? small[0] : concatBatches(small);
  }

  #hasTimes(): boolean {
    return this.table.time !== null && this.#kept.frames > 0;
  }

  #keeps(minTime: bigint, maxTime: bigint): boolean {
    const { from, to } = this.#range;
    return maxTime >= from && minTime < to && from < to;
  }

  /**
   * The key has grown since the caller looked the table up. By the old key, later rows would
   * overwrite rows that they differ from, so the scan ends where they begin.
   */
  #endOfKey(refs: BlockRef[]): number {
    for (const ref of refs) {
      let [anchor, end] = [0, Infinity];
      window.scan(ref, 0, ref.count, (row) => {
        if (!window.isFrame(row) || window.segment(row) === anchor) return;
        const seq = ref.firstSeq + window.first + row;
        const shape = readSegment(ref, (anchor = window.segment(row)), seq)?.metadata();
        const { key } = (shape ?? {}) as Partial<TableShape>;
        if (key && key.length > (this.table.key?.length ?? 0)) end = Math.min(end, seq);
      });
      if (end < Infinity) return end;
    }
    return Infinity;
  }

  #survey(ref: BlockRef, part: Seqs): void {
    const [start, end] = [part.fromSeq - ref.firstSeq, part.toSeq - ref.firstSeq];
    const before = this.#kept.frames;
    const totals = totalsOf(ref);
    const isKnown = totals && !totals.hasBadEntry && start === 0 && end === totals.count;
    if (isKnown && !this.#keeps(totals.minTime, totals.maxTime)) {
      this.storedBatches += totals.frames;
    } else if (isKnown && totals.minTime >= this.#range.from && totals.maxTime < this.#range.to) {
      this.storedBatches += totals.frames;
      this.#kept.add(totals);
    } else {
      const isAlive = window.scan(ref, start, end, (row) => {
        if (!this.#isFrame(row, ref.firstSeq + window.first + row)) return;
        this.storedBatches++;
        if (this.#keeps(window.aux(row), window.time(row))) this.#kept.addEntry(window, row);
      });
      if (!isAlive) throw this.#changed();
    }
    if (this.#kept.frames > before) this.#parts.push(part);
  }

  /** False for a tombstone. A bad entry does not say when its rows were, so no range escapes it. */
  #isFrame(row: number, seq: number): boolean {
    if (window.isBad(row)) throw this.#failure(seq);
    return window.isFrame(row);
  }

  /** Each kept frame, with the size of its payload if that was copied. */
  *#frames(columns: number[]): Generator<[Batch, number], void> {
    const reader = new FrameReader(this.#newest, columns);
    let total = 0;
    for (const { fromSeq, toSeq } of this.#parts) {
      for (let next = fromSeq; next < toSeq;) {
        const { frames, data, nextSeq } = this.#copyRun(next, toSeq, columns.length > 0);
        let at = 0;
        for (const { seq, rows, bytes } of frames) {
          const batch =
            columns.length > 0
              ? reader.read(data.subarray(at, (at += bytes)), rows)
              : { fields: reader.fields, length: rows, columns: [] };
          if (!batch) throw this.#contradiction(seq);
          total += rows;
          yield [batch, bytes];
        }
        next = nextSeq;
      }
    }
    if (total !== this.rows) throw this.#changed();
  }

  /** The kept frames among the next few from `fromSeq` on. */
  #copyRun(fromSeq: number, toSeq: number, wantsPayloads: boolean): Run {
    const ref = this.#stored.blocks().find(fromSeq, false);
    const count = Math.min(toSeq - fromSeq, window.capacity);
    if (!ref || ref.endSeq < toSeq || !window.open(ref, fromSeq - ref.firstSeq, count)) {
      throw this.#changed();
    }
    const frames: Run['frames'] = [];
    let [row, size] = [0, 0];
    for (; row < count; row++) {
      const seq = fromSeq + row;
      if (!this.#isFrame(row, seq) || !this.#keeps(window.aux(row), window.time(row))) continue;
      const bytes = wantsPayloads ? window.length(row) : 0;
      if (frames.length > 0 && size + bytes > RUN_BYTES) break;
      window.rows[frames.length] = row;
      frames.push({ seq, rows: window.flags(row), bytes });
      size += bytes;
    }
    // Payloads are multiples of 8 bytes long, so each one's columns are aligned in the copy.
    const data = size > 0 ? Buffer.allocUnsafeSlow(size) : NO_BYTES;
    const good = size > 0 ? window.copy(frames.length, data) : frames.length;
    if (good < frames.length) throw this.#failure(frames[good].seq);
    return { frames, data, nextSeq: fromSeq + row };
  }

  /** The frame `seq` failed a checksum. Unless its block changed meanwhile, that is damage. */
  #failure(seq: number): FlightrecError {
    this.#stored.blocks();
    if (!window.wasUndisturbed()) return this.#changed();
    return this.#stored.lossError({ fromSeq: seq, toSeq: seq + 1 });
  }

  #checkUnmoved(): void {
    const { from, to } = this.seqs;
    if (from < to && from < this.#stored.releasedSeq()) throw new RowsMoved(this.table);
  }

  #changed(): FlightrecError {
    this.#stored.checkExists();
    this.#checkUnmoved();
    return new FlightrecError(
      'UNAVAILABLE',
      `The blocks of the table ${describeStream(this.table)} changed while they were read. Run ` +
        'the query again.',
    );
  }

  #contradiction(seq: number): FlightrecError {
    return new FlightrecError(
      'DATA_LOSS',
      `The rows of the table ${describeStream(this.table)} at seq ${seq} have columns whose ` +
        'definition was lost, from both the catalog and the ring. Restore a backup, or read ' +
        'around them by time.',
    );
  }
}
