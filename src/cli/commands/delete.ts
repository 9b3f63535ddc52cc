/** `flightrec delete`. */
import { type Command, Option } from 'commander';
import { invalid } from '../../store/error.js';
import { DEFAULT_DATABASE } from '../../store/names.js';
import { MIN_TIME } from '../../store/time.js';
import { dryRunFlag, examples, jsonFlag, rangeFlags, targetFlags } from '../declare.js';
import type { DryRunFlag, JsonFlag, RangeFlags } from '../declare.js';
import { plural, printJson } from '../listing.js';
import { print, withProgress } from '../output.js';
import { targetOf, withRecorder } from '../target.js';

type DeleteFlags = RangeFlags & JsonFlag & DryRunFlag & { all?: boolean };

async function run(command: Command, name: string, flags: DeleteFlags): Promise<void> {
  const { from, to, dryRun } = flags;
  if (from === undefined && to === undefined && !flags.all) {
    throw invalid('Say what to delete: --from, --to, or --all.');
  }
  const target = await targetOf(command);
  const { database = DEFAULT_DATABASE } = target;
  const range = { database, from: from ?? MIN_TIME, to };
  const [count, streams] = await withProgress(dryRun ? 'Counting' : 'Deleting', () =>
    withRecorder(target, dryRun ? 'read' : 'write', async (recorder) => {
      const streams = await recorder.streams({ database });
      const counting = dryRun ? recorder.previewDelete(name, range) : recorder.delete(name, range);
      return [await counting, streams] as const;
    }),
  );
  if (flags.json) return printJson(dryRun ? { wouldDelete: count } : { deleted: count });
  const amount = plural(count, streams.some((stream) => stream.name === name) ? 'frame' : 'row');
  return print(dryRun ? `Would delete ${amount}. Nothing was changed.` : `Deleted ${amount}.`);
}

export function addDelete(program: Command): void {
  const command = program
    .command('delete')
    .summary('erase a time range of a stream or a table')
    .description(
      "Erase a stream's frames, or a table's rows in the ring and the archive, with " +
        'from <= time < to. This cannot be undone. For other conditions, use DELETE in sql.',
    )
    .argument('<name>')
    .action((name: string, flags: DeleteFlags) => run(command, name, flags));
  rangeFlags(command);
  command.addOption(new Option('--all', 'every frame or row').conflicts(['from', 'to']));
  dryRunFlag(command, 'count them, and change nothing');
  jsonFlag(command);
  targetFlags(command);
  examples(command, [
    'flightrec delete cpu --to -30d --dry-run',
    'flightrec delete door --to -30d',
    'flightrec delete door --from 2026-01-01T12:00:00Z --to 2026-01-01T12:05:00Z',
  ]);
}
