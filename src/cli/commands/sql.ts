/** `flightrec sql`. */
import { type Command, Option } from 'commander';
import { archiveFlags, examples, settingFlags, targetFlags } from '../declare.js';
import type { SqlFlags } from '../sql/run.js';
import { targetOf } from '../target.js';

export function addSql(program: Command): void {
  const command = program
    .command('sql')
    .summary('run SQL on tables and streams')
    .description(
      'Run one statement. With none, run those on standard input, each ended by a semicolon, or ' +
        'on a terminal open a prompt. In a folder, a query works beside a running server.',
    )
    .argument('[query]')
    .addOption(
      new Option('--format <format>', 'how results are printed')
        .choices(['table', 'csv', 'json'])
        .default('table'),
    )
    .option('--raw', 'in CSV, put no apostrophe before text that a spreadsheet would run')
    .option(
      '--history <file>',
      "the prompt's history (default: ~/.local/state/flightrec/sql-history)",
    )
    .option('--no-history', "keep the prompt's history in no file")
    .action(async (query: string | undefined, flags: SqlFlags) => {
      if (flags.raw && flags.format !== 'csv') {
        command.error("option '--raw' needs '--format csv'");
      }
      const { runSql } = await import('../sql/run.js');
      await runSql(await targetOf(command), query, flags);
    });
  targetFlags(command);
  settingFlags(command, 'The store, without --url:', [
    'size',
    'blockSize',
    'queryTimeout',
    'queryMemory',
  ]);
  archiveFlags(command);
  examples(command, [
    'flightrec sql "SELECT count(*), sum(size) FROM door"',
    'flightrec sql "FROM cpu" --format csv --url grpc://127.0.0.1:8815 > cpu.csv',
    'flightrec sql < tables.sql',
    'flightrec sql "SELECT count(*) FROM cpu" --role reader --archive s3://bucket/plant',
  ]);
}
