import { FlightrecError } from '../error.js';
import { KEY_FRAME } from '../format/layout.js';
import type { BlockRef } from '../live/block-ref.js';
import type { StreamBlocks } from '../live/stream-blocks.js';
import type { StreamName } from '../names.js';
import { parseTime } from '../time.js';
import type { Gap, Metadata, Time } from '../types.js';
import { damageError, gapAt, joinGaps } from './gaps.js';
import { PayloadBuffer } from './payload-buffer.js';
import { type Hit, lastUpTo, nearest } from './search.js';
import { readSegment } from './segments.js';
import type { StoreView } from './store-view.js';
import { Window } from './window.js';

const WINDOW_ROWS = 256;

/**
 * A position in a stream. Each move returns true when it lands on a frame.
 *
 * A move that finds none leaves the cursor past that end of the stream. From there `prev` or `next`
 * comes back in, and `next` also finds frames that were appended since. A cursor holds no lock and
 * needs no closing: if the writer overtakes it, its next step reports a `gap`.
 */
export class Cursor {
  readonly #view: StoreView;
  readonly #name: StreamName;
  readonly #blocks: () => StreamBlocks;
  readonly #window = new Window(WINDOW_ROWS);
  readonly #payloads = new PayloadBuffer(this.#window);
  /** The window's row that the cursor is on, or -1. */
  #row = -1;
  /** Where the next step in each direction starts to look. Undefined before the first move. */
  #ahead: number | undefined;
  #behind = 0;
  #forward = true;
  #gap: Gap | undefined;
  /** Damage that a step has thrown for, and that the next step reports as its gap. */
  #damage: Gap | undefined;

  /** @internal */
  constructor(view: StoreView, name: StreamName) {
    this.#view = view;
    this.#name = name;
    this.#blocks = view.track(name);
  }

  get time(): bigint {
    return this.#window.time(this.#onFrame());
  }

  get seq(): number {
    this.#onFrame();
    return this.#behind + 1;
  }

  get flags(): number {
    return this.#window.flags(this.#onFrame());
  }

  get aux(): bigint {
    return this.#window.aux(this.#onFrame());
  }

  /** The payload's length. */
  get size(): number {
    return this.#window.length(this.#onFrame());
  }

  /** Of the frame's segment. */
  get metadata(): Metadata {
    const anchor = this.#window.segment(this.#onFrame());
    const { ref } = this.#window;
    const segment = ref && readSegment(ref, anchor, this.seq);
    if (segment) return segment.metadata();
    throw this.#gone();
  }

  /** The lost frames that the last `next` or `prev` passed over, if any. */
  get gap(): Gap | undefined {
    return this.#gap;
  }

  /** A checked copy of the payload, which is the caller's to keep. */
  read(): Uint8Array {
    return (
      this.#payloads.take(this.#onFrame(), this.#forward) ?? this.#readAgain(() => this.read())
    );
  }

  /** As `read`, but in a buffer that the cursor reuses: it is valid until the cursor next moves. */
  borrow(): Uint8Array {
    return (
      this.#payloads.lend(this.#onFrame(), this.#forward) ?? this.#readAgain(() => this.borrow())
    );
  }

  first(): boolean {
    return this.#jump(undefined, true);
  }

  last(): boolean {
    return this.#jump(undefined, false);
  }

  /** To the least time at or after `time`, and the least `seq` among equals. */
  seek(time: Time): boolean {
    const target = parseTime(time, 'time');
    return this.#jump((stream) => nearest(stream, target, true), true);
  }

  /** To the greatest time at or before `time`, and the greatest `seq` among equals. */
  seekBefore(time: Time): boolean {
    const target = parseTime(time, 'time');
    return this.#jump((stream) => nearest(stream, target, false), false);
  }

  /** As `seekBefore`, among key frames. With no time, to the last one at or before the cursor. */
  seekKeyframe(time?: Time): boolean {
    if (time === undefined) {
      const seq = (this.#ahead ?? Infinity) - 1;
      return this.#jump((stream) => lastUpTo(stream, seq, KEY_FRAME), false);
    }
    const target = parseTime(time, 'time');
    return this.#jump((stream) => nearest(stream, target, false, KEY_FRAME), false);
  }

  next(): boolean {
    if (this.#ahead === undefined) return this.first();
    return this.#stepInWindow(1, this.#ahead) || this.#walk(this.#ahead, true, true);
  }

  prev(): boolean {
    if (this.#ahead === undefined) return this.last();
    return this.#stepInWindow(-1, this.#behind) || this.#walk(this.#behind, false, true);
  }

  #onFrame(): number {
    if (this.#row >= 0) return this.#row;
    throw new FlightrecError(
      'FAILED_PRECONDITION',
      'The cursor is not on a frame. Check what its last move returned.',
    );
  }

  #land(row: number, seq: number): true {
    this.#row = row;
    this.#ahead = seq + 1;
    this.#behind = seq - 1;
    return true;
  }

  /** Rests just before `seq`. */
  #rest(seq: number): false {
    this.#row = -1;
    this.#ahead = seq;
    this.#behind = seq - 1;
    return false;
  }

  #stepInWindow(direction: 1 | -1, seq: number): boolean {
    const window = this.#window;
    const row = this.#row + direction;
    if (this.#row < 0 || row < 0 || row >= window.count) return false;
    if (!window.isFrame(row) || !window.isFresh()) return false;
    this.#forward = direction === 1;
    this.#gap = undefined;
    return this.#land(row, seq);
  }

  #open(ref: BlockRef, first: number, count: number): boolean {
    this.#row = -1;
    this.#payloads.clear();
    return this.#window.open(ref, first, count);
  }

  /** Goes to what `search` finds, or without one to the end at which the direction starts. */
  #jump(
    search: ((stream: StreamBlocks) => Hit | undefined) | undefined,
    forward: boolean,
  ): boolean {
    this.#gap = this.#damage = undefined;
    for (;;) {
      const stream = this.#blocks();
      // Taken before the search, so that no frame slips between the search and the resting place.
      const end = stream.refs.at(-1)?.endSeq ?? 0;
      const start = stream.refs.at(0)?.firstSeq ?? 0;
      if (!search) return this.#walk(forward ? start : end - 1, forward, false);
      const hit = search(stream);
      if (!hit) return this.#rest(forward ? end : start);
      if (this.#open(hit.ref, hit.index, 1) && this.#window.isFrame(0)) {
        return this.#land(0, hit.ref.firstSeq + hit.index);
      }
    }
  }

  /** Goes to the first frame from `start` on. Windows grow while steps keep one direction. */
  #walk(start: number, forward: boolean, isStep: boolean): boolean {
    const window = this.#window;
    const direction = forward ? 1 : -1;
    let size = isStep && forward === this.#forward ? Math.max(window.count, 1) : 1;
    let gap = forward === this.#forward ? this.#damage : undefined;
    let damage: Gap | undefined;
    this.#forward = forward;
    this.#gap = this.#damage = undefined;
    for (let seq = start; ;) {
      const stream = this.#blocks();
      const ref = stream.find(seq, forward);
      const endSeq = ref?.endSeq ?? 0;
      if (!ref || (forward && (endSeq <= seq || endSeq === ref.firstSeq))) break;
      const edge = Math.max(ref.firstSeq, Math.min(seq, endSeq - 1));
      if (edge !== seq) {
        if (damage) break;
        const [from, to] = forward ? [seq, edge] : [edge + 1, seq + 1];
        if (isStep) gap = joinGaps(gap, this.#view.hole(stream, from, to));
        seq = edge;
      }
      size = Math.min(size * 4, WINDOW_ROWS);
      const first = forward ? seq : Math.max(seq - size + 1, ref.firstSeq);
      const end = forward ? Math.min(seq + size, endSeq) : seq + 1;
      if (size === WINDOW_ROWS && (first - ref.firstSeq) % (64 * size) < size) {
        ref.prefetch(ref.block.entriesStart(endSeq - ref.firstSeq));
      }
      if (!this.#open(ref, first - ref.firstSeq, end - first)) continue;
      for (; seq >= first && seq < end; seq += direction) {
        const row = seq - first;
        if (window.isBad(row)) {
          if (!this.#isDamaged()) break;
          damage = joinGaps(damage, gapAt(seq, 'damaged'));
        } else if (damage) throw this.#skip(damage, forward);
        else if (!window.isFrame(row)) gap = joinGaps(gap, gapAt(seq, window.reason(row)));
        else {
          this.#gap = isStep ? gap : undefined;
          return this.#land(row, seq);
        }
      }
    }
    if (damage) throw this.#skip(damage, forward);
    // Resting where the walk began lets a later step still report what was passed over here.
    this.#damage = gap?.reason === 'damaged' ? gap : undefined;
    return this.#rest(forward ? start : start + 1);
  }

  #skip(damage: Gap, forward: boolean): FlightrecError {
    this.#rest(forward ? damage.toSeq : damage.fromSeq);
    this.#damage = damage;
    return damageError(this.#name, damage);
  }

  #isDamaged(): boolean {
    this.#view.refresh();
    return this.#window.wasUndisturbed();
  }

  /** A payload failed its checksum: it is damaged, it is gone, or its block was edited meanwhile. */
  #readAgain(retry: () => Uint8Array): Uint8Array {
    const { seq } = this;
    if (this.#isDamaged()) throw damageError(this.#name, gapAt(seq, 'damaged'));
    const ref = this.#blocks().find(seq, false);
    const isThere = ref && seq < ref.endSeq && this.#open(ref, seq - ref.firstSeq, 1);
    if (!isThere || !this.#window.isFrame(0)) throw this.#gone();
    this.#land(0, seq);
    return retry();
  }

  #gone(): FlightrecError {
    return new FlightrecError(
      'OUT_OF_RANGE',
      `The frame with seq ${this.#behind + 1} was recycled or deleted under the cursor. ` +
        'Its next step goes on from there.',
    );
  }
}
