import type { BlockRef } from '../live/block-ref.js';
import type { RangeRequest } from '../requests.js';
import type { TimeRange } from '../time.js';
import type { Gap, Span } from '../types.js';
import { gapAt, joinGaps } from './gaps.js';
import { readSegment, type SegmentInfo } from './segments.js';
import type { StoreView } from './store-view.js';
import { Window } from './window.js';

const window = new Window(1024);

type Piece = Omit<Span, 'segment' | 'metadata' | 'gap'>;

/** Joins pieces of a stream, given in `seq` order, into spans. */
class SpanList {
  readonly spans: Span[] = [];
  #open: Span | undefined;
  #gap: Gap | undefined;

  /** Whether a piece of this segment would go on the last span, and so needs no metadata. */
  continues(segmentId: number): boolean {
    return this.#open?.segment === segmentId;
  }

  add(segment: SegmentInfo, piece: Piece): void {
    if (this.continues(segment.id)) {
      this.extend(piece);
      return;
    }
    this.#open = { segment: segment.id, metadata: segment.metadata(), ...piece };
    if (this.#gap) this.#open.gap = this.#gap;
    this.#gap = undefined;
    this.spans.push(this.#open);
  }

  extend(piece: Piece): void {
    const span = this.spans[this.spans.length - 1];
    span.lastSeq = piece.lastSeq;
    span.frames += piece.frames;
    span.bytes += piece.bytes;
    if (piece.minTime < span.minTime) span.minTime = piece.minTime;
    if (piece.maxTime > span.maxTime) span.maxTime = piece.maxTime;
  }

  lose(gap: Gap): void {
    this.#gap = joinGaps(this.#gap, gap);
    this.#open = undefined;
  }

  /** Frames outside the range lie here, so a gap before them does not touch the next span. */
  skip(): void {
    this.#gap = undefined;
  }
}

/** A sealed block inside one segment is taken from its summary, without a look at its entries. */
function addSummary(list: SpanList, ref: BlockRef, { from, to }: TimeRange): boolean {
  const { sealed, firstSeq } = ref;
  if (!sealed || sealed.frames !== sealed.count) return false;
  const { frames, bytes, minTime, maxTime, lastSegment } = sealed;
  if (maxTime < from || minTime >= to) list.skip();
  else if (minTime >= from && maxTime < to && list.continues(lastSegment)) {
    list.extend({ firstSeq, lastSeq: firstSeq + frames - 1, frames, bytes, minTime, maxTime });
  } else return false;
  return true;
}

function addEntries(
  list: SpanList,
  ref: BlockRef,
  count: number,
  { from, to }: TimeRange,
): boolean {
  let anchor = 0;
  let segment: SegmentInfo | undefined;
  return window.scan(ref, 0, count, (row) => {
    const seq = ref.firstSeq + window.first + row;
    const time = window.time(row);
    if (!window.isFrame(row)) {
      list.lose(gapAt(seq, window.isBad(row) ? 'damaged' : window.reason(row)));
    } else if (time < from || time >= to) list.skip();
    else {
      if (window.segment(row) !== anchor) {
        segment = readSegment(ref, (anchor = window.segment(row)), seq);
      }
      const bytes = window.length(row);
      if (!segment) list.lose(gapAt(seq, 'recycled'));
      else
        list.add(segment, {
          firstSeq: seq,
          lastSeq: seq,
          frames: 1,
          bytes,
          minTime: time,
          maxTime: time,
        });
    }
  });
}

/** The recorded spans of a stream, cut to the frames in a range. */
export function listSpans(view: StoreView, request: RangeRequest): Span[] {
  const stream = view.track(request.stream)();
  const first = stream.overlapping(request).next().value;
  const last = stream.overlapping(request, false).next().value;
  if (!first || !last) return [];
  const list = new SpanList();
  // The walk starts early enough to see the whole of a gap before the first span.
  let start = stream.refs.indexOf(first);
  while (start > 0 && stream.refs[--start].tally.frames === 0);
  let seq = start === 0 ? 0 : stream.refs[start].firstSeq;
  for (const ref of stream.refs.slice(start, stream.refs.indexOf(last) + 1)) {
    const { firstSeq, count } = ref;
    if (seq < firstSeq) list.lose(view.hole(stream, seq, firstSeq));
    const isRead = addSummary(list, ref, request) || addEntries(list, ref, count, request);
    seq = isRead ? firstSeq + count : Math.max(firstSeq, (list.spans.at(-1)?.lastSeq ?? -1) + 1);
  }
  return list.spans;
}
