/** The work of `put`: checks the inputs, and records what they hold. */
import { constants } from 'node:os';
import type { Recorder } from '../coordinator/recorder.js';
import { FlightrecError, invalid, toFlightrecError } from '../store/error.js';
import { KEY_FRAME } from '../store/format/layout.js';
import { maxFrameBytes } from '../store/format/segment-record.js';
import { checkStreamName } from '../store/names.js';
import { DEFAULT_BLOCK_SIZE } from '../store/options.js';
import type { Metadata } from '../store/types.js';
import { formatSize } from '../store/units.js';
import { withAdvice } from './failure.js';
import { chunksOf, type Input, inspectInput, LINES, payloadsOf, WHOLE } from './frame-input.js';
import { catchInterruption } from './interruption.js';
import { type NewFrame, parseJsonFrame } from './json-frame.js';
import { plural } from './listing.js';
import { print, withProgress } from './output.js';
import { Recording } from './recording.js';
import { closing, storeExists, type Target, withRecorder } from './target.js';

export interface PutFlags {
  lines?: boolean;
  chunk?: number;
  json?: boolean;
  time?: bigint | 'mtime';
  interval?: number;
  keyframe?: boolean;
  flags?: number;
  aux?: bigint;
  metadata?: Metadata;
  order?: 'any' | 'strict';
}

function inspectInputs(files: string[], flags: PutFlags): Input[] {
  if (files.length === 0 && process.stdin.isTTY && !flags.lines) {
    throw invalid('Name the files to store, or pipe data in. To type frames, add --lines.');
  }
  const inputs = (files.length === 0 ? ['-'] : files).map(inspectInput);
  const piped = inputs.filter(({ path }) => path === undefined).length;
  if (piped > 1) throw invalid('Standard input (-) can be read only once.');
  if (flags.time === 'mtime' && (piped > 0 || flags.interval !== undefined)) {
    throw invalid('--time mtime needs files, not standard input, and takes no --interval.');
  }
  return inputs;
}

function tooBig(what: string, largest: number): FlightrecError {
  return invalid(
    `${what} is too big: a frame of this store holds up to ${largest} bytes. Use smaller frames ` +
      '(see --chunk), or a new store with a larger --block-size.',
  );
}

/** Refuses what is already known to be too big, and returns the size of the largest frame. */
function checkSizes(inputs: Input[], flags: PutFlags, blockSize: number): number {
  const largest = maxFrameBytes(blockSize, JSON.stringify(flags.metadata ?? {}));
  if (flags.chunk !== undefined) {
    if (flags.chunk > largest) throw tooBig('--chunk', largest);
  } else if (!flags.lines && !flags.json) {
    const big = inputs.find(({ size = 0 }) => size > largest);
    if (big) throw tooBig(big.label, largest);
  }
  return largest;
}

/** Yields the frames before a bad one, so that what is kept does not depend on how reads fall. */
async function* framesIn(
  input: Input,
  flags: PutFlags,
  largest: number,
  signal: AbortSignal,
): AsyncGenerator<NewFrame[]> {
  const byLine = flags.lines === true || flags.json === true;
  const cutter = byLine ? LINES : flags.chunk === undefined ? WHOLE : chunksOf(flags.chunk);
  // Base64 adds a third, and the rest of a line is mostly metadata, which is far below a block.
  const maxBytes = flags.json ? 2 * largest : largest;
  let line = 0;
  for await (const payloads of payloadsOf(input, cutter, maxBytes, signal)) {
    const frames: NewFrame[] = [];
    for (const data of payloads) {
      line++;
      try {
        const isJson = flags.json && data.length <= maxBytes;
        const frame: NewFrame | undefined = isJson ? parseJsonFrame(data) : { data };
        if (frame === undefined) continue;
        if (frame.data.length > largest) throw tooBig('The frame', largest);
        if (flags.time === 'mtime') frame.time ??= input.modified;
        frames.push(frame);
      } catch (error) {
        yield frames;
        const { code, message } = toFlightrecError(error);
        const place = byLine ? `${input.label}, line ${line}` : input.label;
        throw new FlightrecError(code, `In ${place}: ${message}`);
      }
    }
    yield frames;
  }
}

function recordingOf(
  recorder: Recorder,
  stream: string,
  target: Target,
  flags: PutFlags,
): Recording {
  const options = { database: target.database, metadata: flags.metadata, order: flags.order };
  return new Recording(recorder, stream, options, {
    time: flags.time === 'mtime' ? undefined : flags.time,
    intervalMs: flags.interval,
    flags: ((flags.flags ?? 0) | (flags.keyframe ? KEY_FRAME : 0)) >>> 0,
    aux: flags.aux ?? 0n,
  });
}

function describeStored({ frames, bytes, firstSeq = 0, lastSeq = 0 }: Recording): string {
  if (frames === 0) return 'Stored no frames.';
  const seqs = frames === 1 ? firstSeq : `${firstSeq} to ${lastSeq}`;
  return `Stored ${plural(frames, 'frame')} (${formatSize(bytes)}) as seq ${seqs}.`;
}

export async function ingest(
  target: Target,
  stream: string,
  files: string[],
  flags: PutFlags,
): Promise<void> {
  checkStreamName(stream, target.database);
  const inputs = inspectInputs(files, flags);
  if (target.url === undefined && !(await storeExists(target.data))) {
    // A store made for a refused file would keep the very block size that is too small.
    checkSizes(inputs, flags, target.blockSize ?? DEFAULT_BLOCK_SIZE);
  }

  await withRecorder(target, 'create', async (recorder) => {
    const largest = checkSizes(inputs, flags, (await recorder.stats()).blockSize);
    const recording = recordingOf(recorder, stream, target, flags);
    // A quiet pipe must not put off a refusal. JSON lines bring their own metadata, so they wait.
    if (!flags.json) await recording.startSegment();
    const signal = catchInterruption();
    await withProgress('Frames stored', (report) =>
      closing(recording, async () => {
        for (const input of inputs) {
          if (signal.aborted) break;
          for await (const frames of framesIn(input, flags, largest, signal)) {
            await recording.append(frames);
            report(recording.frames);
          }
        }
      }),
    ).catch((error: unknown) => {
      throw recording.frames === 0 ? error : withAdvice(error, describeStored(recording));
    });
    await print(describeStored(recording));
    if (signal.aborted) process.exitCode = 128 + constants.signals[signal.reason as NodeJS.Signals];
  });
}
