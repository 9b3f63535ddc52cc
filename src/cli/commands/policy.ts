/** `flightrec policy`. */
import type { Command, Option } from 'commander';
import type { Expiry } from '../../coordinator/recorder.js';
import { flagOf } from '../../server/settings.js';
import { DEFAULT_DATABASE, describeStream } from '../../store/names.js';
import type { Limits, Policy, PolicyChange, PolicyScope } from '../../store/types.js';
import { formatDuration, formatSize, parseDuration, parseSize } from '../../store/units.js';
import { dryRunFlag, examples, jsonFlag, targetFlags, valueFlag } from '../declare.js';
import type { DryRunFlag, JsonFlag } from '../declare.js';
import { plural, printJson, printTable } from '../listing.js';
import { print } from '../output.js';
import { targetOf, withRecorder } from '../target.js';

const LIMITS = ['minBytes', 'maxBytes', 'maxAge'] as const satisfies (keyof Limits)[];

type PolicyFlags = JsonFlag & DryRunFlag & Partial<Record<keyof Limits, number | string>>;

function limitFlag(flags: string, help: string, parse: typeof parseSize): Option {
  return valueFlag(flags, help, (text, name) =>
    text === 'inherit' || text === 'never' ? text : parse(text, name),
  );
}

function changeOf(flags: PolicyFlags): PolicyChange | undefined {
  const given = LIMITS.filter((key) => flags[key] !== undefined);
  if (given.length === 0) return undefined;
  return Object.fromEntries(
    given.map((key) => [key, flags[key] === 'inherit' ? null : flags[key]]),
  );
}

function describeScope({ database, stream }: PolicyScope): string {
  if (stream !== undefined) {
    return describeStream({ database: database ?? DEFAULT_DATABASE, name: stream });
  }
  return `each stream and table of ${database === undefined ? 'the store' : `database ${database}`}`;
}

function limitCell(limits: Limits, key: keyof Limits): string {
  const limit = limits[key];
  if (typeof limit !== 'number') return limit ?? '-';
  return key === 'maxAge' ? formatDuration(limit) : formatSize(limit);
}

async function printPolicy(scope: PolicyScope, policy: Policy): Promise<void> {
  await print(`Limits on ${describeScope(scope)}:`);
  await printTable<keyof Limits>(
    [...LIMITS],
    [
      { title: 'LIMIT', cell: (key) => flagOf(key).slice('--'.length) },
      { title: 'SET HERE', cell: (key) => limitCell(policy, key) },
      { title: 'IN EFFECT', cell: (key) => limitCell(policy.effective, key) },
    ],
  );
}

async function printExpiries(expiries: Expiry[]): Promise<void> {
  if (expiries.length > 0) {
    await printTable(expiries, [
      { title: 'DATABASE', cell: (expiry) => expiry.database },
      { title: 'TABLE', cell: (expiry) => expiry.table },
      { title: 'ROWS', cell: (expiry) => expiry.rows, right: true },
    ]);
  }
  const total = expiries.reduce((sum, { rows }) => sum + rows, 0);
  await print(`${plural(total, 'row')} of tables would expire. Nothing was changed.`);
}

export function addPolicy(program: Command): void {
  const command = program
    .command('policy')
    .summary('show or set how much each stream and table keeps')
    .description(
      'Show or set the limits on a stream or a table. With no name, these are the defaults in ' +
        'the database that --database names, or else in the whole store. A table obeys only ' +
        '--max-age.\n\n' +
        'The value "inherit" clears a limit, and "never" lifts an inherited maximum.',
    )
    .argument('[name]')
    .addOption(limitFlag('--min-bytes <size>', 'space that other streams cannot take', parseSize))
    .addOption(limitFlag('--max-bytes <size>', 'the most space that it may take', parseSize))
    .addOption(limitFlag('--max-age <duration>', 'how long frames or rows are kept', parseDuration))
    .action(async (stream: string | undefined, flags: PolicyFlags) => {
      const target = await targetOf(command);
      const scope = { database: target.database, stream };
      const change = changeOf(flags);
      if (flags.dryRun) {
        const wouldExpire = await withRecorder(target, 'read', (recorder) =>
          recorder.previewPolicy(scope, change ?? {}),
        );
        return flags.json ? printJson({ wouldExpire }) : printExpiries(wouldExpire);
      }
      const policy = await withRecorder(target, change ? 'write' : 'read', (recorder) =>
        recorder.policy(scope, change),
      );
      return flags.json ? printJson(policy) : printPolicy(scope, policy);
    });
  dryRunFlag(command, "count the tables' rows that would expire, and change nothing");
  jsonFlag(command);
  targetFlags(command);
  examples(command, [
    'flightrec policy --max-age 30d --dry-run',
    'flightrec policy --max-age 30d',
    'flightrec policy door --min-bytes 100MiB --max-age never',
    'flightrec policy door --max-age inherit',
  ]);
}
