/** The formats of files, and how a name or a file's first bytes tell them. It loads no reader. */
import { basename } from 'node:path';
import { invalid } from '../store/error.js';

export const EXPORT_FORMATS = ['csv', 'tsv', 'lp', 'jsonl', 'parquet', 'arrow', 'arrows'] as const;
export const IMPORT_FORMATS = [...EXPORT_FORMATS, 'nanotdb'] as const;
export type ExportFormat = (typeof EXPORT_FORMATS)[number];
export type ImportFormat = (typeof IMPORT_FORMATS)[number];

const EXTENSIONS = new Map<string, ExportFormat>([
  ...EXPORT_FORMATS.map((format) => [format, format] as const),
  ['ndjson', 'jsonl'],
  ['line', 'lp'],
  ['pq', 'parquet'],
  ['feather', 'arrow'],
  ['ipc', 'arrow'],
]);

/** By their first bytes in hexadecimal. */
const FOREIGN: [magic: RegExp, what: string][] = [
  [/^504b0304/, 'a ZIP archive, or a spreadsheet. Unpack it, or save the sheet as CSV'],
  [/^d0cf11e0/, 'an Excel workbook. Save the sheet as CSV'],
  [/^28b52ffd/, 'compressed with zstd. Pipe it in through zstdcat'],
  [/^425a683.314159/, 'compressed with bzip2. Pipe it in through bzcat'],
  [/^fd377a58/, 'compressed with xz. Pipe it in through xzcat'],
  [/^(ffd8ff|89504e47)/, 'a picture. Store it as a frame, with flightrec put'],
];
const LINE_PROTOCOL = /^(?:[^\s\\]|\\.)+ +(?:[^\s=,\\]|\\.)+=[-+\d."tTfF]/;
const NANOTDB = /^[\w-]+\/[^\s,;]+[ \t]+[-+]?[\d.][^\s,;]*(?:[ \t]+[^\s,;]+)?$/;
const JSON_START = /^(?:\{\s*["}]|\[\s*[{\]])/;
const SAMPLE_LINES = 20;

export function isGzipName(path: string): boolean {
  return /\.gz$/i.test(path);
}

export function formatOfName(path: string): ExportFormat | undefined {
  return EXTENSIONS.get(/\.(\w+)(?:\.gz)?$/.exec(path.toLowerCase())?.[1] ?? '');
}

/** `cpu` for `logs/cpu.csv.gz`. */
export function tableOfName(path: string): string {
  return basename(path)
    .replace(/(?<=.)(?:\.[a-z]\w*)??(?:\.gz)?$/i, '')
    .normalize('NFC');
}

/** Undefined for what may be text. */
export function binaryFormatOf(head: Buffer): ImportFormat | undefined {
  const hex = head.toString('hex', 0, 8);
  const text = head.toString('latin1', 0, 8);
  // A Parquet file goes on with a page's header, or with its footer.
  if (text.startsWith('PAR1') && head[4] < 0x20 && head[4] > 0x0d) return 'parquet';
  if (text === 'ARROW1\0\0' || hex.startsWith('ffffffff')) return 'arrow';
  const foreign = FOREIGN.find(([magic]) => magic.test(hex));
  if (foreign) throw invalid(`This is ${foreign[1]}.`);
  return undefined;
}

/** The name decides only where the lines fit nothing, so that their faults are named rightly. */
export function textFormatOf(head: string, path: string): ImportFormat {
  const lines = head
    .split(/[\r\n\x1e]+/, 50 * SAMPLE_LINES) // eslint-disable-line no-control-regex
    .map((line) => line.trim().slice(0, 4096))
    .filter((line) => line !== '' && !/^(?:#|\/\/|```)/.test(line))
    .slice(0, SAMPLE_LINES);
  if (JSON_START.test(lines.join(''))) return 'jsonl';
  const named = formatOfName(path);
  const fit = (pattern: RegExp): boolean =>
    pattern.test(lines.at(0) ?? '') &&
    2 * lines.filter((line) => pattern.test(line)).length >= lines.length;
  if (fit(LINE_PROTOCOL)) return 'lp';
  if (fit(NANOTDB)) return 'nanotdb';
  if (named === 'lp' || named === 'jsonl') return named;
  if (lines.at(0)?.includes('\0'))
    throw invalid('This is not text, Parquet or Arrow. If it is, say so with --format.');
  return 'csv';
}
