/** `flightrec put`. */
import { type Command, Option } from 'commander';
import { checkInteger } from '../../store/options.js';
import { parseDuration, parseSize } from '../../store/units.js';
import { examples, settingFlags, targetFlags, valueFlag } from '../declare.js';
import type { PutFlags } from '../ingest.js';
import { targetOf } from '../target.js';
import { auxValue, flagsValue, metadataValue, timeValue } from '../values.js';

function chunkSize(text: string, name: string): number {
  return checkInteger(parseSize(text, name), name, 1);
}

function timeOrMtime(text: string, name: string): bigint | 'mtime' {
  return text === 'mtime' ? text : timeValue(text, name);
}

export function addPut(program: Command): void {
  const command = program
    .command('put')
    .summary('store files or standard input as frames')
    .description(
      'Store each file as a frame, and return when all are on disk. With no file, or "-", read ' +
        'standard input. The store and the stream are created if they are absent.',
    )
    .argument('<stream>')
    .argument('[files...]')
    .action(async (stream: string, files: string[], flags: PutFlags) => {
      const { ingest } = await import('../ingest.js');
      await ingest(await targetOf(command), stream, files, flags);
    });
  const inputOptions = [
    new Option('--lines', 'each line is a frame, stored as it arrives').conflicts('json'),
    valueFlag('--chunk <size>', 'each piece of this size is a frame', chunkSize).conflicts('lines'),
    new Option('--json', 'each line is a frame, as "get --json" prints it').conflicts('chunk'),
  ];
  const frameOptions = [
    valueFlag(
      '--time <time>',
      'now, -5m, RFC 3339, nanoseconds since 1970, or "mtime" for when each file was changed ' +
        '(default: when each frame is read)',
      timeOrMtime,
    ),
    valueFlag('--interval <duration>', "the step from one frame's time to the next", parseDuration),
    new Option('--keyframe', 'mark the frames as key frames'),
    valueFlag('--flags <n>', '32 bits of flags; bit 0 marks a key frame', flagsValue),
    valueFlag('--aux <n>', 'a signed 64-bit integer of your own', auxValue),
    valueFlag('--metadata <key=value>', 'describes the segment; also a JSON object', metadataValue),
    new Option('--order <order>', '"strict" refuses a time that does not rise').choices([
      'any',
      'strict',
    ]),
  ];
  for (const option of inputOptions) command.addOption(option.helpGroup('Input:'));
  for (const option of frameOptions) command.addOption(option.helpGroup('Frames:'));
  targetFlags(command);
  settingFlags(command, 'The store, without --url:', ['size', 'blockSize', 'maxSize', 'recycle']);
  examples(command, [
    'flightrec put snapshots *.jpg --time mtime --keyframe --metadata codec=jpeg',
    'flightrec put dump core.bin --chunk 1MiB',
    'tail -F app.log | flightrec put app --lines --url grpc://127.0.0.1:8815',
    'flightrec get door --json | flightrec put door --json --data ./copy',
  ]);
}
