/** `flightrec hold add`, `list` and `release`. */
import type { Command } from 'commander';
import { formatSize, parseDuration } from '../../store/units.js';
import { examples, jsonFlag, rangeFlags, targetFlags, valueFlag } from '../declare.js';
import type { JsonFlag, RangeFlags } from '../declare.js';
import { printJson, printTable, timeCell } from '../listing.js';
import { print } from '../output.js';
import { targetOf, withRecorder } from '../target.js';
import { timeValue } from '../values.js';

type AddFlags = Required<RangeFlags> & JsonFlag & { expires?: bigint | string };

/** A duration stays text, so that the server counts it from its own clock. */
function expiryValue(text: string, name: string): bigint | string {
  if (!/^[\d.]+[a-z]+$/.test(text)) return timeValue(text, name);
  parseDuration(text, name);
  return text;
}

function addAdd(hold: Command): void {
  const command = hold
    .command('add')
    .summary('keep a time range, and print the id of the hold')
    .description(
      'Keep a time range from being recycled, from the key frame before it, and print the id ' +
        'of the hold. --to may lie ahead.',
    )
    .argument('<stream>')
    .action(async (stream: string, { from, to, expires, json }: AddFlags) => {
      const target = await targetOf(command);
      const placed = await withRecorder(target, 'write', (recorder) =>
        recorder.hold(stream, { database: target.database, from, to, expires }),
      );
      await (json ? printJson(placed) : print(placed.id));
    });
  rangeFlags(command, { required: true });
  const help = 'release it after a duration such as 30d, or at a time (default: never)';
  command.addOption(valueFlag('--expires <when>', help, expiryValue));
  jsonFlag(command);
  targetFlags(command);
  examples(command, ['flightrec hold add door --from -5m --to +5m --expires 30d']);
}

function addList(hold: Command): void {
  const command = hold
    .command('list')
    .description('list the holds of every stream, or of one')
    .argument('[stream]')
    .action(async (stream: string | undefined, { json }: JsonFlag) => {
      const target = await targetOf(command);
      const holds = await withRecorder(target, 'read', (recorder) =>
        recorder.holds({ database: target.database, stream }),
      );
      if (json) return printJson(holds);
      return printTable(holds, [
        { title: 'ID', cell: (row) => row.id },
        { title: 'DATABASE', cell: (row) => row.database },
        { title: 'STREAM', cell: (row) => row.stream },
        { title: 'FROM', cell: (row) => timeCell(row.from) },
        { title: 'TO', cell: (row) => timeCell(row.to) },
        { title: 'EXPIRES', cell: (row) => timeCell(row.expires, 'never') },
        { title: 'KEEPS', cell: (row) => formatSize(row.bytes), right: true },
        { title: 'CUT AT SEQ', cell: (row) => row.cutAtSeq ?? '-' },
      ]);
    });
  jsonFlag(command);
  targetFlags(command);
}

function addRelease(hold: Command): void {
  const command = hold
    .command('release')
    .description('let a held range be recycled again')
    .argument('<id>')
    .action(async (id: string) => {
      await withRecorder(await targetOf(command), 'write', (recorder) => recorder.release(id));
      await print(`Released hold ${id}.`);
    });
  targetFlags(command, ['data', 'url']);
}

export function addHold(program: Command): void {
  const hold = program.command('hold').description('keep time ranges from being recycled');
  for (const add of [addAdd, addList, addRelease]) add(hold);
  examples(hold, [
    'id=$(flightrec hold add door --from -5m --to +5m --expires 30d)',
    'flightrec hold list',
    'flightrec hold release "$id"',
  ]);
}
