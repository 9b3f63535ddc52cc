import type { MarkRow } from '../catalog/schema.js';
import type { Tombstone } from '../format/entries.js';
import type { Summary } from '../format/summary.js';
import type { BlockRef } from '../live/block-ref.js';
import { Field } from '../live/live-table.js';
import { firstIndex, type StreamBlocks } from '../live/stream-blocks.js';
import { Window } from '../read/window.js';
import type { TimeRange } from '../time.js';
import type { Flusher } from '../write/flusher.js';
import type { BlockEditor } from './block-editor.js';
import type { Holds } from './holds.js';
import type { Leases } from './leases.js';
import type { Ledger } from './ledger.js';
import type { Policies } from './policies.js';

/** A stream with a `maxAge` is marked this often within it, which bounds how late frames expire. */
const MARKS_PER_AGE = 8;

/** Work that yields after each block, so that the keeper can serve writers in between. */
export type Job<T> = Generator<void, T>;

/** Decides which frames a delete or a `maxAge` takes. */
export class Eraser {
  readonly #window = new Window(1024);
  /** For each block, the `seq` below which it has nothing left to expire. */
  readonly #expired = new WeakMap<BlockRef, number>();

  constructor(
    private readonly ledger: Ledger,
    private readonly leases: Leases,
    private readonly policies: Policies,
    private readonly holds: Holds,
    private readonly flusher: Flusher,
    private readonly editor: BlockEditor,
  ) {}

  /** Returns how many frames it deleted. `check` can stop it before any block. */
  *delete(stream: StreamBlocks, range: TimeRange, check: () => void): Job<number> {
    const { index } = this.ledger;
    check();
    const last = stream.refs.at(-1);
    if (last) index.live.set(last.number, Field.FLUSH_WANTED, 1);
    this.flusher.flush(false);
    index.refresh();
    const inRange = (time: bigint): boolean => time >= range.from && time < range.to;
    let deleted = 0;
    for (const ref of [...stream.overlapping(range)]) {
      index.refresh();
      check();
      const isWhole = inRange(ref.tally.minTime) && inRange(ref.tally.maxTime);
      if (ref.isAlive()) deleted += this.#erase(ref, 'deleted', isWhole, inRange);
      yield;
    }
    return deleted;
  }

  /** Erases what is older than each stream's `maxAge`, by the server's clock. */
  *expire(): Job<void> {
    if (this.policies.isEmpty) return;
    let open: Map<BlockRef, Summary> | undefined;
    for (const stream of [...this.ledger.index.streams.values()]) {
      if (stream.refs.length === 0) continue;
      const { maxAgeMs } = this.policies.quota(stream.id);
      if (maxAgeMs === Infinity) continue;
      const bound = this.#oldBelow(stream, maxAgeMs, (open ??= this.#openSummaries()));
      for (const ref of stream.refs.slice(
        0,
        firstIndex(stream.refs.length, (at) => stream.refs[at].firstSeq >= bound),
      )) {
        const end = Math.min(bound, ref.endSeq);
        const isFree = end === ref.endSeq && (ref.sealed ?? this.leases.isParked(ref));
        if (this.holds.blocks.has(ref) || (!isFree && this.#expired.get(ref) === end)) continue;
        // A hold or a policy may have changed while this job stood aside.
        this.holds.update();
        if (this.policies.quota(stream.id).maxAgeMs !== maxAgeMs) break;
        if (!ref.isAlive() || this.holds.blocks.has(ref)) continue;
        this.#erase(ref, 'expired', end === ref.endSeq, (_, seq) => seq < end);
        this.#expired.set(ref, end);
        yield;
      }
    }
  }

  /** Taken once for all streams, since each turn at the lock can wait for a whole flush. */
  #openSummaries(): Map<BlockRef, Summary> {
    const { live, unsealed } = this.ledger.index;
    return live.control.locked(
      () => new Map([...unsealed].map((ref) => [ref, live.summary(ref.number)])),
    );
  }

  /** The `seq` below which a stream's frames are known to be too old. It also leaves a new mark. */
  #oldBelow(stream: StreamBlocks, maxAgeMs: number, open: Map<BlockRef, Summary>): number {
    const { ledger } = this;
    const nowMs = Date.now();
    const markOf = (ref: BlockRef | undefined): MarkRow | undefined => {
      const summary = ref && (ref.sealed ?? open.get(ref));
      if (!ref || !summary?.count) return undefined;
      return {
        streamId: stream.id,
        nextSeq: ref.firstSeq + summary.count,
        atMs: summary.writtenMs,
      };
    };
    const isOld = (mark: MarkRow | undefined): boolean =>
      mark !== undefined && mark.atMs <= nowMs - maxAgeMs;
    const marks = ledger.catalog.marks.select('stream_id = ? ORDER BY next_seq', stream.id);
    let bound = marks.findLast(isOld)?.nextSeq ?? 0;
    for (const ref of stream.refs) {
      const mark = markOf(ref);
      if (!mark || !isOld(mark)) break;
      bound = Math.max(bound, mark.nextSeq);
    }
    const newest = markOf(stream.refs.findLast((ref) => markOf(ref)));
    const last = marks.at(-1) ?? { nextSeq: 0, atMs: -Infinity };
    if (
      newest &&
      newest.nextSeq > last.nextSeq &&
      Math.abs(nowMs - last.atMs) >= maxAgeMs / MARKS_PER_AGE
    ) {
      ledger.commit({
        work: (catalog) => {
          catalog.marks.put(newest);
          catalog.marks.remove('stream_id = ? AND next_seq < ?', stream.id, bound);
        },
      });
    }
    return bound;
  }

  /** Returns how many frames went. `isWhole` says that `matches` holds for all of them. */
  #erase(
    ref: BlockRef,
    reason: 'deleted' | 'expired',
    isWhole: boolean,
    matches: (time: bigint, seq: number) => boolean,
  ): number {
    const window = this.#window;
    const isIdle = ref.sealed !== undefined || this.leases.isParked(ref);
    const { frames } = ref.tally;
    const tombstones: Tombstone[] = [];
    if (!isIdle || !isWhole) {
      window.scan(ref, 0, this.ledger.index.live.get(ref.number, Field.DURABLE), (row) => {
        const [index, time] = [window.first + row, window.time(row)];
        if (!window.isFrame(row) || !matches(time, ref.firstSeq + index)) return;
        const [offset, length, segment] = [
          window.offset(row),
          window.length(row),
          window.segment(row),
        ];
        tombstones.push({ index, time, offset, length, segment, reason });
      });
    }
    if (isIdle && (isWhole || tombstones.length === frames)) {
      if (!ref.sealed) this.leases.seal([ref]);
      this.editor.eraseBlock(ref, reason);
      return frames;
    }
    if (tombstones.length > 0) this.editor.edit(ref, tombstones);
    return tombstones.length;
  }
}
