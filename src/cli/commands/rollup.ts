/** `flightrec rollup save`, `list`, `run`, `history` and `remove`. */
import { text as readText } from 'node:stream/consumers';
import type { Command } from 'commander';
import type { Rollup, RollupRun } from '../../coordinator/rollups/types.js';
import { describeStream } from '../../store/names.js';
import { formatTime } from '../../store/time.js';
import { formatDuration, parseDuration } from '../../store/units.js';
import { examples, jsonFlag, rangeFlags, targetFlags, valueFlag } from '../declare.js';
import type { JsonFlag, RangeFlags } from '../declare.js';
import { describeFailure } from '../failure.js';
import { plural, printJson, printTable } from '../listing.js';
import { print, withProgress } from '../output.js';
import { targetOf, withRecorder } from '../target.js';
import { timeValue } from '../values.js';

interface SaveFlags extends JsonFlag {
  target: string;
  every: number;
  lag?: number;
  start?: bigint;
  adopt?: boolean;
}

const SAVE_EXAMPLE =
  'flightrec rollup save hourly --target cpu_1h --every 1h --start -7d \\\n' +
  "    'SELECT $from AS time, host, avg(load) AS load FROM cpu\n" +
  "     WHERE time >= $from AND time < $to GROUP BY host'";

function outcomeOf({ error }: RollupRun): string {
  return error === null ? 'ok' : `failed: ${describeFailure(error)}`;
}

function describeRun({ from, to, rows }: RollupRun): string {
  if (from === to) return 'No window is waiting.';
  return `Stored ${plural(rows, 'row')} for ${formatTime(from)} to ${formatTime(to)}.`;
}

function printRollups(rollups: Rollup[]): Promise<void> {
  return printTable(rollups, [
    { title: 'DATABASE', cell: (rollup) => rollup.database },
    { title: 'ROLLUP', cell: (rollup) => rollup.name },
    { title: 'TARGET', cell: (rollup) => rollup.target },
    { title: 'EVERY', cell: (rollup) => formatDuration(rollup.every), right: true },
    { title: 'LAG', cell: (rollup) => formatDuration(rollup.lag), right: true },
    { title: 'SETTLED', cell: (rollup) => formatTime(rollup.settled) },
    { title: 'FILLED', cell: (rollup) => formatTime(rollup.filled) },
    { title: 'LAST RUN', cell: ({ lastRun }) => (lastRun ? outcomeOf(lastRun) : '-') },
  ]);
}

function addSave(rollup: Command): void {
  const command = rollup
    .command('save')
    .summary('add a rollup, or change the one of this name')
    .description(
      'Save a query that fills a table, window by window. It must use $from and $to, so put it ' +
        'in single quotes. With no query, or "-", it is read from standard input.',
    )
    .argument('<name>')
    .argument('[query]')
    .requiredOption('--target <table>', 'the table to fill')
    .addOption(
      valueFlag(
        '--every <duration>',
        'the length of a window',
        parseDuration,
      ).makeOptionMandatory(),
    )
    .addOption(
      valueFlag('--lag <duration>', 'how long late rows are taken in (default: 1m)', parseDuration),
    )
    .addOption(valueFlag('--start <time>', 'fill from this time on (default: now)', timeValue))
    .option('--adopt', 'take a target that already holds rows')
    .action(async (name: string, given: string | undefined, { json, ...flags }: SaveFlags) => {
      const place = await targetOf(command);
      const query = (given ?? '-') === '-' ? await readText(process.stdin) : String(given);
      const { target, every, lag, start, adopt } = flags;
      const options = { database: place.database, query, target, every, lag, start, adopt };
      const saved = await withRecorder(place, 'write', (recorder) =>
        recorder.saveRollup(name, options),
      );
      if (json) return printJson(saved);
      return print(
        `Saved. It fills ${describeStream({ ...saved, name: saved.target })} every ` +
          `${formatDuration(saved.every)}, from ${formatTime(saved.settled)} on.`,
      );
    });
  jsonFlag(command);
  targetFlags(command);
  examples(command, [SAVE_EXAMPLE]);
}

function addList(rollup: Command): void {
  const command = rollup
    .command('list')
    .description('list the rollups, and how far each has come')
    .action(async ({ json }: JsonFlag) => {
      const target = await targetOf(command);
      const rollups = await withRecorder(target, 'read', (recorder) =>
        recorder.rollups({ database: target.database }),
      );
      await (json ? printJson(rollups) : printRollups(rollups));
    });
  jsonFlag(command);
  targetFlags(command);
}

function addRun(rollup: Command): void {
  const command = rollup
    .command('run')
    .summary('run a rollup now')
    .description(
      'Run every closed window that is not settled, and return when the rows are on disk. ' +
        '--from also runs settled windows again.',
    )
    .argument('<name>')
    .action(async (name: string, { from, to, json }: RangeFlags & JsonFlag) => {
      const target = await targetOf(command);
      const run = await withProgress('Running', () =>
        withRecorder(target, 'write', (recorder) =>
          recorder.runRollup(name, { database: target.database, from, to }),
        ),
      );
      await (json ? printJson(run) : print(describeRun(run)));
    });
  rangeFlags(command);
  jsonFlag(command);
  targetFlags(command);
  examples(command, ['flightrec rollup run hourly', 'flightrec rollup run hourly --from -2d']);
}

function addHistory(rollup: Command): void {
  const command = rollup
    .command('history')
    .description("list a rollup's last runs, newest first")
    .argument('<name>')
    .action(async (name: string, { json }: JsonFlag) => {
      const target = await targetOf(command);
      const runs = await withRecorder(target, 'read', (recorder) =>
        recorder.rollupHistory(name, { database: target.database }),
      );
      if (json) return printJson(runs);
      return printTable(runs, [
        { title: 'STARTED', cell: (run) => formatTime(run.startedAt) },
        { title: 'FROM', cell: (run) => formatTime(run.from) },
        { title: 'TO', cell: (run) => formatTime(run.to) },
        { title: 'ROWS', cell: (run) => run.rows, right: true },
        { title: 'TOOK', cell: (run) => `${run.durationMs}ms`, right: true },
        { title: 'OUTCOME', cell: outcomeOf },
      ]);
    });
  jsonFlag(command);
  targetFlags(command);
}

function addRemove(rollup: Command): void {
  const command = rollup
    .command('remove')
    .description('remove a rollup, and keep its target')
    .argument('<name>')
    .action(async (name: string) => {
      const target = await targetOf(command);
      await withRecorder(target, 'write', (recorder) =>
        recorder.removeRollup(name, { database: target.database }),
      );
      await print('Removed the rollup. Its target stays.');
    });
  targetFlags(command);
}

export function addRollup(program: Command): void {
  const rollup = program.command('rollup').description('fill tables from queries, on a schedule');
  for (const add of [addSave, addList, addRun, addHistory, addRemove]) add(rollup);
  examples(rollup, [SAVE_EXAMPLE, 'flightrec rollup list', 'flightrec rollup history hourly']);
}
