/** `flightrec get` and `flightrec tail`. */
import { type Command, Option } from 'commander';
import type { FollowOptions, Recorder } from '../../coordinator/recorder.js';
import { FlightrecError, invalid, show } from '../../store/error.js';
import { framesOf } from '../../store/frames.js';
import { examples, type RangeFlags, rangeFlags, targetFlags, valueFlag } from '../declare.js';
import { describeFailure, withAdvice } from '../failure.js';
import { type FormFlags, frameOutput, INDEX_FILE } from '../frame-output.js';
import { catchInterruption } from '../interruption.js';
import { describeGap, plural } from '../listing.js';
import { notify, outputClosed, print, type ReportProgress, withProgress } from '../output.js';
import { targetOf, withRecorder } from '../target.js';
import { countValue } from '../values.js';

interface ReadFlags extends FormFlags {
  limit?: number;
  follow?: boolean;
  skipDamaged?: boolean;
}

interface GetFlags extends ReadFlags, RangeFlags {
  afterSeq?: number;
  reverse?: boolean;
  keyframe?: boolean;
}

/** How long a follower that was told to stop waits for a stalled reader of its output. */
const LAST_WRITE_MS = 2000;

function endOfFollowing(): AbortSignal {
  const interruption = catchInterruption();
  interruption.addEventListener('abort', () => {
    setTimeout(() => process.exit(), LAST_WRITE_MS).unref();
  });
  return AbortSignal.any([outputClosed, interruption]);
}

/** Gives out a read, and resolves to the number of frames. It reports gaps as it passes them. */
async function replay(
  recorder: Recorder,
  stream: string,
  options: FollowOptions,
  flags: ReadFlags,
  onProgress?: ReportProgress,
): Promise<number> {
  const { follow } = flags;
  const output = frameOutput(flags);
  // Any read but a follower dies of Ctrl-C, so that its output cannot pass for whole.
  const signal = follow ? endOfFollowing() : outputClosed;
  let { afterSeq } = options;
  let count = 0;
  let skips = 0;
  for (;;) {
    const limit = flags.limit === undefined ? undefined : flags.limit - count;
    try {
      const read = { ...options, afterSeq, limit, follow, signal };
      for await (const batch of recorder.readBatches(stream, read)) {
        // A bounded read that ends in a gap is incomplete, and `framesOf` fails it.
        const frames = follow && batch.length === 0 ? [] : [...framesOf(batch)];
        if (batch.gap) notify(`Gap: ${describeGap(batch.gap)}.`);
        await output(frames);
        count += frames.length;
        onProgress?.(count);
      }
      break;
    } catch (error) {
      if (!(error instanceof FlightrecError)) throw error;
      if (error.code === 'CANCELLED' && signal.aborted) break;
      if (error.afterSeq === undefined) throw error;
      if (!flags.skipDamaged) throw withAdvice(error, 'To read all the rest, add --skip-damaged.');
      notify(describeFailure(error));
      afterSeq = error.afterSeq;
      skips++;
    }
  }
  if (skips === 0) return count;
  throw new FlightrecError(
    'DATA_LOSS',
    `Read ${plural(count, 'frame')}, and skipped damage in ${plural(skips, 'place')}.`,
  );
}

async function run(
  command: Command,
  stream: string,
  locate: (recorder: Recorder, database?: string) => FollowOptions | Promise<FollowOptions>,
): Promise<void> {
  const flags = command.opts<ReadFlags>();
  if (flags.extension !== undefined && flags.out === undefined) {
    throw invalid('--extension names the files of --out. Add --out and a folder.');
  }
  const target = await targetOf(command);
  const { database } = target;
  const count = await withRecorder(target, 'read', async (recorder) => {
    const options = { database, ...(await locate(recorder, database)) };
    if (flags.out === undefined) return replay(recorder, stream, options, flags);
    return withProgress('Frames saved', (report) =>
      replay(recorder, stream, options, flags, report),
    );
  });
  if (flags.out !== undefined) await print(`Saved ${plural(count, 'frame')} in ${flags.out}.`);
  else if (count === 0 && process.stdout.isTTY && !flags.follow) notify('No frames match.');
}

function extensionValue(text: string, name: string): string {
  if (/^\.?\w[\w.-]*$/.test(text)) return text.replace(/^\./, '');
  throw invalid(`${name} must be the ending of a file name, such as jpg, not ${show(text)}.`);
}

function readFlags(command: Command): void {
  command.addOption(valueFlag('--limit <n>', 'stop after this many frames', countValue));
  command.option('--skip-damaged', 'report damage and read on; the exit status is still 1');
  const forms = [
    new Option('--json', 'one JSON object a line, with the payload in base64'),
    new Option('--raw', 'the payloads, end to end'),
    new Option('--lines', 'the payloads, with a newline after each'),
    new Option('--out <dir>', `a file for each frame, and their times in ${INDEX_FILE}`),
  ];
  command.optionsGroup('Output (a listing by default):');
  for (const form of forms) {
    const others = forms.filter((other) => other !== form).map((other) => other.name());
    command.addOption(form.conflicts(others));
  }
  const help = "the ending of those files' names (default: bin)";
  command.addOption(valueFlag('--extension <ext>', help, extensionValue));
  targetFlags(command);
}

export function addGet(program: Command): void {
  const command = program
    .command('get')
    .summary('read frames')
    .description(
      "Read a stream's frames, in the order they were written. Gaps are reported on standard " +
        'error.',
    )
    .argument('<stream>')
    .action((stream: string, { from, to, afterSeq, reverse, keyframe }: GetFlags) =>
      run(command, stream, () => ({ from, to, afterSeq, reverse, keyframe })),
    );
  rangeFlags(command);
  command
    .option('--keyframe', 'start at the last key frame at or before --from')
    .addOption(valueFlag('--after-seq <seq>', 'only frames after this one', countValue))
    .addOption(new Option('--reverse', 'newest first').conflicts(['follow', 'skipDamaged']))
    .option('-f, --follow', 'go on with new frames as they are written');
  readFlags(command);
  examples(command, [
    'flightrec get door --from -5m',
    'flightrec get door --from -1h --to -50m --keyframe --raw > clip.h264',
    'flightrec get snapshots --out ./pictures --extension jpg',
    'flightrec get trades --reverse --limit 1 --json',
  ]);
}

/** The `afterSeq` that leaves the newest `count` frames, whatever was deleted among them. */
async function seqBeforeLast(
  recorder: Recorder,
  stream: string,
  count: number,
  database?: string,
): Promise<number | undefined> {
  let { nextSeq: start } = await recorder.stream(stream, { database });
  let wanted = count;
  const spans = count === 0 ? [] : await recorder.segments(stream, { database });
  for (const { lastSeq, frames } of spans.toReversed()) {
    if (wanted === 0) break;
    const taken = Math.min(wanted, frames);
    start = lastSeq + 1 - taken;
    wanted -= taken;
  }
  return start === 0 ? undefined : start - 1;
}

export function addTail(program: Command): void {
  const command = program
    .command('tail')
    .summary('show the newest frames, and follow')
    .description("Show a stream's newest frames, then each new one, until Ctrl-C.")
    .argument('<stream>')
    .addOption(valueFlag('-n, --last <n>', 'start this many frames back', countValue).default(10))
    .option('--no-follow', 'stop at the newest frame')
    // Following is the default, but fingers type `tail -f`.
    .addOption(new Option('-f, --follow').hideHelp())
    .action((stream: string, { last }: { last: number }) =>
      run(command, stream, async (recorder, database) => ({
        afterSeq: await seqBeforeLast(recorder, stream, last, database),
      })),
    );
  readFlags(command);
  examples(command, [
    'flightrec tail door',
    'flightrec tail syslog --lines -n 100 --url grpc://127.0.0.1:8815',
  ]);
}
