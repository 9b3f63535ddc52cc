/** `flightrec archive` and `compact`. */
import type { Command } from 'commander';
import { examples, type JsonFlag, jsonFlag, targetFlags } from '../declare.js';
import { plural, printJson } from '../listing.js';
import { print, withProgress } from '../output.js';
import { targetOf, withRecorder } from '../target.js';

const SCOPE = 'With no table, it takes those of the database that --database names, or else all.';

export function addArchive(program: Command): void {
  const command = program
    .command('archive')
    .summary("move tables' rows from the ring to the archive now")
    .description(`Move rows from the ring to the archive, and return when they are there. ${SCOPE}`)
    .argument('[table]')
    .action(async (table: string | undefined, { json }: JsonFlag) => {
      const target = await targetOf(command);
      const moved = await withProgress('Archiving', () =>
        withRecorder(target, 'write', (recorder) =>
          recorder.archive({ database: target.database, table }),
        ),
      );
      if (json) return printJson(moved);
      return print(`Archived ${plural(moved.rows, 'row')} in ${plural(moved.files, 'file')}.`);
    });
  jsonFlag(command);
  targetFlags(command);
  examples(command, ['flightrec archive', 'flightrec archive cpu --url grpc://127.0.0.1:8815']);
}

export function addCompact(program: Command): void {
  const command = program
    .command('compact')
    .summary("merge the archive's small files now")
    .description(`Merge the small files of each day in the archive. ${SCOPE}`)
    .argument('[table]')
    .action(async (table: string | undefined, { json }: JsonFlag) => {
      const target = await targetOf(command);
      const result = await withProgress('Compacting', () =>
        withRecorder(target, 'write', (recorder) =>
          recorder.compact({ database: target.database, table }),
        ),
      );
      if (json) return printJson(result);
      const { filesBefore, filesAfter } = result;
      if (filesAfter === filesBefore)
        return print(`Nothing to merge in ${plural(filesAfter, 'file')}.`);
      return print(`Compacted ${plural(filesBefore, 'file')} to ${filesAfter}.`);
    });
  jsonFlag(command);
  targetFlags(command);
  examples(command, ['flightrec compact', 'flightrec compact cpu --database prod']);
}
