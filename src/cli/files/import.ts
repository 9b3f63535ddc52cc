/** The work of `import`: surveys the file, rehearses every write, and only then stores it. */
import { typeName } from '../../arrow/type-names.js';
import type { Recorder } from '../../coordinator/recorder.js';
import { Input } from '../../files/input.js';
import { type KnownTable, tableKey } from '../../files/pieces.js';
import { type ImportOptions, type Pieces, readFile } from '../../files/read-file.js';
import { Rehearsal } from '../../files/rehearsal.js';
import type { Notes } from '../../formats/reading.js';
import { FlightrecError, invalid, show, toFlightrecError } from '../../store/error.js';
import { DEFAULT_DATABASE, describeStream } from '../../store/names.js';
import { DEFAULT_BLOCK_SIZE } from '../../store/options.js';
import type { TableDefinition } from '../../table/types.js';
import type { DryRunFlag } from '../declare.js';
import { withAdvice } from '../failure.js';
import { plural } from '../listing.js';
import { notify, print, withProgress } from '../output.js';
import { closing, storeExists, type Target, withRecorder } from '../target.js';
import { knownTables, runJob } from './job.js';
import { Loader } from './loader.js';

export type ImportFlags = ImportOptions & DryRunFlag;

const LISTED_TABLES = 20;

/** A file that the store will take. */
interface Checked {
  pieces: Pieces;
  known: Map<string, KnownTable>;
  tables: { table: TableDefinition; rows: number }[];
}

function describeTable({ table, rows }: Checked['tables'][number], isDryRun: boolean): string[] {
  const { columns, time, key } = table;
  const traits = [
    plural(columns.length, 'column'),
    time === null ? 'no time' : `time in ${show(time)}`,
    ...(key?.length ? [`key ${key.map(show).join(', ')}`] : []),
  ];
  const verb = isDryRun ? 'Would import' : 'Imported';
  const head = `${verb} ${plural(rows, 'row')} into ${describeStream(table)} (${traits.join('; ')}).`;
  return [
    head,
    ...(isDryRun ? columns.map(({ name, type }) => `  ${name} ${typeName(type)}`) : []),
  ];
}

class Import {
  readonly #notes: Notes = new Set();

  constructor(
    private readonly input: Input,
    private readonly path: string | undefined,
    private readonly target: Target,
    private readonly flags: ImportFlags,
  ) {}

  /** Without a recorder, the store is yet to be made. */
  async check(recorder?: Recorder): Promise<Checked> {
    const { input, path, target, flags: options } = this;
    const known = recorder ? await knownTables(recorder) : new Map<string, KnownTable>();
    const { blockSize = DEFAULT_BLOCK_SIZE } = recorder ? await recorder.stats() : target;
    const database = target.database ?? DEFAULT_DATABASE;
    const rehearsal = new Rehearsal(known, blockSize);
    const tables = new Map<string, Checked['tables'][number]>();
    try {
      const request = { input, path, database, options, known, notes: this.#notes };
      const pieces = await this.#pass('Surveying', () => readFile(request));
      await this.#pass('Checking', async () => {
        for await (const piece of pieces()) {
          const id = tableKey(piece.table);
          const rows = (tables.get(id)?.rows ?? 0) + piece.batch.length;
          tables.set(id, { table: rehearsal.add(piece), rows });
        }
      });
      return { pieces, known, tables: [...tables.values()] };
    } catch (error) {
      throw inFile(path, error);
    }
  }

  async store(recorder: Recorder, { pieces, known }: Checked): Promise<void> {
    const loader = new Loader(recorder, known);
    try {
      await this.#pass('Storing', () =>
        closing(loader, async () => {
          for await (const piece of pieces()) await loader.add(piece);
        }),
      );
    } catch (error) {
      const stored = `${plural(loader.rows, 'row')} of the file had been stored.`;
      if (this.input.signal.aborted) notify(`Stopped. ${stored}`);
      throw loader.rows === 0 ? error : withAdvice(error, stored);
    }
  }

  async report({ tables }: Checked): Promise<void> {
    const isDryRun = this.flags.dryRun === true;
    const lines = tables.slice(0, LISTED_TABLES).flatMap((table) => describeTable(table, isDryRun));
    const rows = tables.reduce((sum, table) => sum + table.rows, 0);
    if (tables.length > 1) lines.push(`In all, ${plural(rows, 'row')} in ${tables.length} tables.`);
    if (tables.length === 0) lines.push('The file has no rows.');
    await print(...lines, ...this.#notes);
  }

  #pass<T>(label: string, work: () => Promise<T>): Promise<T> {
    return withProgress(label, (report) => {
      this.input.onProgress = report;
      return work();
    });
  }
}

function inFile(path: string | undefined, error: unknown): FlightrecError {
  const { code, message } = toFlightrecError(error);
  const place = /^(Line|Row) \d/.test(message)
    ? `, ${message[0].toLowerCase()}`
    : `: ${message[0]}`;
  return new FlightrecError(code, `In ${path ?? 'standard input'}${place}${message.slice(1)}`, {
    cause: error,
  });
}

async function importInto(target: Target, job: Import, isDryRun: boolean): Promise<Checked> {
  if (target.url === undefined && !(await storeExists(target.data))) {
    // A file that is refused leaves no store behind.
    const checked = await job.check();
    if (isDryRun || checked.tables.length === 0) return checked;
    await withRecorder(target, 'create', (recorder) => job.store(recorder, checked));
    return checked;
  }
  return withRecorder(target, isDryRun ? 'read' : 'write', async (recorder) => {
    const checked = await job.check(recorder);
    if (!isDryRun) await job.store(recorder, checked);
    return checked;
  });
}

export async function runImport(
  target: Target,
  file: string | undefined,
  flags: ImportFlags,
): Promise<void> {
  if (file === undefined && process.stdin.isTTY)
    throw invalid('Name the file to import, or pipe it in.');
  const path = file === '-' ? undefined : file;
  await runJob(async (scratch, signal) => {
    const input = await Input.open(path ?? process.stdin, scratch, signal).catch(
      (error: unknown) => {
        throw inFile(path, error);
      },
    );
    try {
      const job = new Import(input, path, target, flags);
      await job.report(await importInto(target, job, flags.dryRun === true));
    } finally {
      input.close();
    }
  });
}
