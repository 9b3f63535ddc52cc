/** `flightrec import` and `flightrec export`. */
import { type Command, Option } from 'commander';
import type { Field } from '../../arrow/types.js';
import { EXPORT_FORMATS, IMPORT_FORMATS } from '../../files/formats.js';
import { parseTypeName } from '../../formats/type-parser.js';
import { invalid, show } from '../../store/error.js';
import { archiveFlags, dryRunFlag, examples, rangeFlags, settingFlags } from '../declare.js';
import { targetFlags, valueFlag } from '../declare.js';
import type { ExportFlags } from '../files/export.js';
import type { ImportFlags } from '../files/import.js';
import { targetOf } from '../target.js';
import { countValue } from '../values.js';

function namesValue(text: string, _: string, earlier: string[] = []): string[] {
  return [...earlier, ...text.split(',').map((name) => name.trim())];
}

function textsValue(text: string, _: string, earlier: string[] = []): string[] {
  return [...earlier, text];
}

function typeValue(text: string, name: string, earlier: Field[] = []): Field[] {
  const pair = /^(.+)=([^=]+)$/s.exec(text);
  if (pair) return [...earlier, { name: pair[1], type: parseTypeName(pair[2]) }];
  throw invalid(`${name} must be like price=DOUBLE, not ${show(text)}.`);
}

function delimiterValue(text: string, name: string): string {
  if (text === 'tab' || text === '\\t') return '\t';
  if (/^[^"\r\n]$/.test(text)) return text;
  throw invalid(`${name} must be one character, or tab, not ${show(text)}.`);
}

function markValue(text: string, name: string): string {
  if (text === 'point' || text === '.') return '.';
  if (text === 'comma' || text === ',') return ',';
  throw invalid(`${name} must be point or comma, not ${show(text)}.`);
}

function choice(flags: string, help: string, choices: readonly string[]): Option {
  return new Option(flags, help).choices(choices);
}

function importOptions(): Record<string, Option[]> {
  return {
    'The table:': [
      new Option('--table <name>', "(default: the file's name, or what its lines name)"),
      valueFlag('--key <columns>', 'rows that agree in these and in time are one row', namesValue),
      valueFlag('--type <column=type>', "a column's type, such as zip=TEXT; repeatable", typeValue),
    ],
    'Times:': [
      new Option('--time-column <name>', 'or a date and a time of day, as in Date,Time'),
      new Option('--no-time', 'make a look-up table, which has none').conflicts('timeColumn'),
      new Option('--timezone <zone>', 'of times that name none, as Europe/Berlin (default: UTC)'),
      choice('--dst <which>', 'for a local time that occurs twice or never', ['earlier', 'later']),
      choice('--date-order <order>', 'of a date such as 03/04/2026', ['dmy', 'mdy', 'ymd']),
      choice('--precision <unit>', 'of times that are numbers', ['s', 'ms', 'us', 'ns', 'excel']),
    ],
    'The file, where its content leaves a doubt:': [
      choice('--format <format>', 'lp is line protocol', IMPORT_FORMATS),
      new Option('--encoding <name>', 'such as windows-1252 (default: UTF-8 or UTF-16)'),
      valueFlag('--delimiter <character>', 'between the cells of CSV', delimiterValue),
      valueFlag('--header-line <n>', 'the line that names the columns', countValue),
      valueFlag(
        '--columns <names>',
        'for CSV without a header, or in place of its own',
        namesValue,
      ),
      valueFlag('--decimal <mark>', 'point or comma', markValue),
      valueFlag('--null <text>', 'a value that stands for none; repeatable', textsValue),
      new Option('--raw', "keep the apostrophe of CSV text such as '=1+1"),
      new Option('--accept-partial', 'of line protocol, store the good lines beside bad ones'),
    ],
  };
}

export function addImport(program: Command): void {
  const command = program
    .command('import')
    .summary('store the rows of a file in a table')
    .description(
      'Read CSV, TSV, JSON Lines, line protocol, NanoTDB lines, Parquet or Arrow, gzipped or not. ' +
        'With no file, or "-", read standard input. All of it is checked before any is stored.',
    )
    .argument('[file]')
    .action(async (file: string | undefined, flags: ImportFlags) => {
      const { runImport } = await import('../files/import.js');
      await runImport(await targetOf(command), file, flags);
    });
  dryRunFlag(command, 'check the file and show its columns, and store nothing');
  for (const [heading, options] of Object.entries(importOptions())) {
    for (const option of options) command.addOption(option.helpGroup(heading));
  }
  targetFlags(command);
  settingFlags(command, 'The store, without --url:', ['size', 'blockSize', 'maxSize']);
  examples(command, [
    'flightrec import trades.csv',
    'flightrec import Messwerte.csv --table boiler --key sensor --timezone Europe/Berlin',
    'flightrec import metrics.lp.gz --url grpc://127.0.0.1:8815',
    'cat events.jsonl | flightrec import --table events --time-column created',
  ]);
}

export function addExport(program: Command): void {
  const command = program
    .command('export')
    .summary('write a table to a file')
    .description(
      'Write a table as CSV, TSV, JSON Lines, line protocol, Parquet or Arrow. The file gets its ' +
        'name only once it is whole. In a folder, this works beside a running server.',
    )
    .argument('<table>')
    .requiredOption(
      '--out <file>',
      'its ending tells the format, and .gz packs it; "-" is standard output',
    )
    .addOption(
      choice(
        '--format <format>',
        'lp is line protocol, and arrows the Arrow stream',
        EXPORT_FORMATS,
      ),
    )
    .option('--sort', 'in order of time, which takes memory for all the rows')
    .option('--raw', 'in CSV, put no apostrophe before text that a spreadsheet would run')
    .action(async (table: string, flags: ExportFlags) => {
      const { runExport } = await import('../files/export.js');
      await runExport(await targetOf(command), table, flags);
    });
  rangeFlags(command);
  targetFlags(command);
  settingFlags(command, 'The store, without --url:', ['queryTimeout', 'queryMemory']);
  archiveFlags(command);
  examples(command, [
    'flightrec export cpu --out cpu.parquet',
    'flightrec export cpu --from -1h --sort --out cpu.csv.gz --url grpc://127.0.0.1:8815',
    'flightrec export cpu --out - --format lp | head',
  ]);
}
