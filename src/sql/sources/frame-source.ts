/** A frame stream as SQL reads it. Only the column `data` costs a look at the payloads. */
import type { Batch, Column, Field } from '../../arrow/types.js';
import { FlightrecError } from '../../store/error.js';
import type { BlockRef } from '../../store/live/block-ref.js';
import { describeStream, type StreamName } from '../../store/names.js';
import { toBatch } from '../../store/read/batch.js';
import { damageError } from '../../store/read/gaps.js';
import { clip } from '../../store/read/search.js';
import type { StoreView } from '../../store/read/store-view.js';
import { Window } from '../../store/read/window.js';
import type { TimeRange } from '../../store/time.js';
import type { FrameBatch } from '../../store/types.js';
import { MiB } from '../../store/units.js';
import { FRAME_FIELDS } from './relations.js';
import { selectFields, type Source } from './source.js';

const DATA: Field = { name: 'data', type: { kind: 'binary' } };
const BATCH_BYTES = 1 * MiB;

/** A batch is built in one synchronous call, so one window serves every scan. */
const window = new Window(2048);

/** The entries `start <= index < end` of a block. */
interface Part {
  ref: BlockRef;
  start: number;
  end: number;
}

function columnOf(frames: FrameBatch, { name, type }: Field): Column {
  const { length, offsets } = frames;
  if (name === 'data') return { type, length, values: frames.data, offsets };
  const { buffer, byteOffset, byteLength } =
    name === 'size'
      ? offsets.subarray(1).map((end, row) => end - offsets[row])
      : frames[name as 'time' | 'seq' | 'flags' | 'aux'];
  return { type, length, values: new Uint8Array(buffer, byteOffset, byteLength) };
}

class FrameScan {
  constructor(
    private readonly view: StoreView,
    private readonly stream: StreamName,
    private readonly range: TimeRange,
  ) {}

  *read(parts: Part[], fields: Field[]): Generator<Batch, void> {
    let hasStarted = false;
    for (const { ref, start, end } of parts) {
      for (let first = start; first < end;) {
        const piece = this.#piece({ ref, start: first, end }, fields.includes(DATA));
        // A block that goes before any row is given went, for all the query knows, before it began.
        if (!piece && !hasStarted) break;
        if (!piece) throw this.#overtaken();
        const [frames, entries] = piece;
        first += entries;
        hasStarted ||= frames.length > 0;
        const columns = fields.map((field) => columnOf(frames, field));
        yield { fields, length: frames.length, columns };
      }
    }
  }

  /** The first frames of a part, and how many entries they took. Undefined if the block is gone. */
  #piece(part: Part, withData: boolean): [FrameBatch, number] | undefined {
    const { ref, start, end } = part;
    if (!window.open(ref, start, Math.min(end - start, window.capacity))) return undefined;
    const base = ref.firstSeq + start;
    let [row, count, bytes] = [0, 0, 0];
    for (; row < window.count && bytes < BATCH_BYTES; row++) {
      if (window.isBad(row)) return this.#suspect(part, withData, base + row);
      const time = window.time(row);
      if (!window.isFrame(row) || time < this.range.from || time >= this.range.to) continue;
      window.rows[count++] = row;
      if (withData) bytes += window.length(row);
    }
    const data = Buffer.allocUnsafe(bytes);
    const good = withData && count > 0 ? window.copy(count, data) : count;
    if (good < count) return this.#suspect(part, withData, base + window.rows[good]);
    return [toBatch(window, count, base, data), row];
  }

  /** The frame `seq` failed a checksum. Unless its block changed meanwhile, that is damage. */
  #suspect(part: Part, withData: boolean, seq: number): [FrameBatch, number] | undefined {
    this.view.refresh();
    if (window.wasUndisturbed()) throw damageError(this.stream, { fromSeq: seq, toSeq: seq + 1 });
    return this.#piece(part, withData);
  }

  #overtaken(): FlightrecError {
    return new FlightrecError(
      'OUT_OF_RANGE',
      `Frames of ${describeStream(this.stream)} were recycled or deleted while the query read ` +
        'it. Ask for a later time range, or place a hold first.',
    );
  }
}

export function frameSource(view: StoreView, stream: StreamName, withData: boolean): Source {
  const blocks = view.track(stream);
  const endSeq = blocks().refs.at(-1)?.endSeq ?? 0;
  const fields = withData ? [...FRAME_FIELDS, DATA] : FRAME_FIELDS;
  return {
    ...{ database: stream.database, name: stream.name, fields, timeColumn: 'time' },
    open(session, { range }) {
      const parts = [...blocks().overlapping(range)].map((ref) => {
        const [start, end] = clip(ref, ref.tally, range);
        return { ref, start, end: Math.max(start, Math.min(end, endSeq - ref.firstSeq)) };
      });
      const rows = parts.reduce((sum, { start, end }) => sum + end - start, 0);
      const frames = new FrameScan(view, stream, range);
      const read = (wanted: number[]): Iterator<Batch, void> =>
        frames.read(
          parts,
          wanted.map((at) => fields[at]),
        );
      return {
        sql: selectFields(fields, session.offer({ fields, rows, read })),
        extent: `${parts.length} of ${blocks().refs.length} blocks, ${rows} rows`,
      };
    },
  };
}
