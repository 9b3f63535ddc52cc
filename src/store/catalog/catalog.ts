import { closeSync, openSync } from 'node:fs';
import { join } from 'node:path';
import Sqlite, { type Database } from 'better-sqlite3';
import { type Disk, noDisk } from '../disk.js';
import { FlightrecError, toFlightrecError } from '../error.js';
import { checkVersion } from '../format/file-header.js';
import { FORMAT_VERSION } from '../format/layout.js';
import { foldCase, type StreamName } from '../names.js';
import { FILE_MODE } from '../ring-file.js';
import type { GapReason } from '../types.js';
import {
  APPLICATION_ID,
  type ArchivedRow,
  type DatabaseRow,
  type DutyRow,
  type GapRow,
  type HoldRow,
  type MarkRow,
  type OpenBlockRow,
  type PolicyRow,
  type RollupRow,
  type RollupRunRow,
  SCHEMA,
  type SealedBlockRow,
  type StoreRow,
  type StreamRow,
  type TableRow,
} from './schema.js';
import { Table } from './table.js';

export const CATALOG_FILE = 'catalog.db';

/** A log this short is soon reused in place, so commits go on when the disk has filled up. */
const WAL_PAGES = 128;

/** One connection to the catalog. Only recovery and the keeper write through theirs. */
export class Catalog {
  readonly store: Table<StoreRow>;
  readonly streams: Table<StreamRow>;
  readonly sealedBlocks: Table<SealedBlockRow>;
  readonly openBlocks: Table<OpenBlockRow>;
  readonly gaps: Table<GapRow>;
  readonly marks: Table<MarkRow>;
  readonly policies: Table<PolicyRow>;
  readonly holds: Table<HoldRow>;
  readonly tables: Table<TableRow>;
  readonly databases: Table<DatabaseRow>;
  readonly archived: Table<ArchivedRow>;
  readonly duties: Table<DutyRow>;
  readonly rollups: Table<RollupRow>;
  readonly rollupRuns: Table<RollupRunRow>;

  private constructor(
    private readonly database: Database,
    private readonly disk: Disk,
  ) {
    this.store = new Table(database, 'store', [
      'id',
      'features',
      'storeId',
      'epoch',
      'nextGeneration',
      'round',
    ]);
    this.streams = new Table(database, 'streams', ['id', 'database', 'name', 'nextSeq', 'listed']);
    this.sealedBlocks = new Table(database, 'sealed_blocks', [
      ...(['block', 'generation', 'streamId', 'firstSeq', 'count', 'frames', 'keyframes'] as const),
      ...([
        'bytes',
        'sorted',
        'minTime',
        'maxTime',
        'lastSegment',
        'writtenRound',
        'writtenMs',
      ] as const),
    ]);
    this.openBlocks = new Table(database, 'open_blocks', ['block', 'generation', 'erasing']);
    this.gaps = new Table(database, 'gaps', ['streamId', 'fromSeq', 'toSeq', 'reason']);
    this.marks = new Table(database, 'marks', ['streamId', 'nextSeq', 'atMs']);
    this.policies = new Table(database, 'policies', [
      'database',
      'name',
      'minBytes',
      'maxBytes',
      'maxAgeMs',
    ]);
    this.holds = new Table(database, 'holds', [
      'id',
      'database',
      'name',
      'fromTime',
      'toTime',
      'expiresTime',
      'cutAtSeq',
    ]);
    this.tables = new Table(database, 'tables', [
      'id',
      'database',
      'name',
      'foldedName',
      'dropped',
      'definition',
    ]);
    this.databases = new Table(database, 'databases', ['name']);
    this.archived = new Table(database, 'archived', ['id', 'releasedSeq', 'summary']);
    this.duties = new Table(database, 'duties', ['kind', 'database', 'name']);
    this.rollups = new Table(database, 'rollups', ['database', 'name', 'record']);
    this.rollupRuns = new Table(database, 'rollup_runs', ['database', 'name', 'number', 'record']);
  }

  /** An empty catalog, in a file that must not exist, or in memory. */
  static create(path: string | undefined, disk: Disk): Catalog {
    // SQLite gives its log the mode of the file that it finds.
    if (path !== undefined) closeSync(openSync(path, 'wx', FILE_MODE));
    const database = new Sqlite(path ?? ':memory:');
    return Catalog.#connect(database, disk, () => {
      database.pragma('journal_mode = WAL');
      disk.commit(database, false, () => {
        database.exec(SCHEMA);
        database.pragma(`application_id = ${APPLICATION_ID}`);
        database.pragma(`user_version = ${FORMAT_VERSION}`);
      });
    });
  }

  /** Without a `disk`, it is read-only. */
  static open(directory: string, disk?: Disk): Catalog {
    const path = join(directory, CATALOG_FILE);
    const database = new Sqlite(path, { fileMustExist: true, readonly: !disk });
    return Catalog.#connect(database, disk ?? noDisk, () => {
      if (database.pragma('application_id', { simple: true }) !== APPLICATION_ID) {
        throw new FlightrecError('DATA_LOSS', `${path} is empty, or is not a flightrec catalog.`);
      }
      checkVersion(path, database.pragma('user_version', { simple: true }) as number, 0);
    });
  }

  static #connect(database: Database, disk: Disk, setUp: () => void): Catalog {
    try {
      setUp();
      database.pragma(`wal_autocheckpoint = ${WAL_PAGES}`);
      database.pragma('fullfsync = true');
      return new Catalog(database, disk);
    } catch (error) {
      database.close();
      throw error;
    }
  }

  /** A snapshot in memory, which can be changed freely. */
  copy(): Catalog {
    const image = this.database.serialize();
    // These two bytes ask for a write-ahead log, which a database in memory cannot have.
    image.fill(1, 18, 20);
    return new Catalog(new Sqlite(image), noDisk);
  }

  /** Throws if any page or row is damaged. Block rows are checked as recovery reads them. */
  check(): void {
    const verdict = this.database.pragma('integrity_check(1)', { simple: true }) as string;
    if (verdict !== 'ok') throw new FlightrecError('DATA_LOSS', verdict.replaceAll('\n', ' '));
    if (!this.database.readonly) this.database.exec('BEGIN IMMEDIATE; ROLLBACK');
    const { gaps, marks, policies, holds, tables, databases } = this;
    for (const table of [gaps, marks, policies, holds, tables, databases]) table.select();
    for (const table of [this.archived, this.duties, this.rollups, this.rollupRuns]) table.select();
  }

  commit(durable: boolean, work: () => void): void {
    try {
      this.disk.commit(this.database, durable, work);
    } catch (error) {
      throw toFlightrecError(error, `Cannot write ${this.database.name}`);
    }
  }

  findStream({ database, name }: StreamName): StreamRow | undefined {
    return this.streams.select('database = ? AND name = ?', database, name).at(0);
  }

  findTable(table: StreamName): TableRow | undefined {
    const row = this.findTableInAnyCase(table);
    return row?.name === table.name ? row : undefined;
  }

  findTableInAnyCase({ database, name }: StreamName): TableRow | undefined {
    const where = 'database = ? AND folded_name = ? AND NOT dropped';
    return this.tables.select(where, database, foldCase(name)).at(0);
  }

  /** Undefined once the table has been dropped. */
  tableWithId(id: string): TableRow | undefined {
    return this.tables.select('id = ? AND NOT dropped', id).at(0);
  }

  archivedRow(id: string): ArchivedRow {
    return this.archived.select('id = ?', id).at(0) ?? { id, releasedSeq: 0, summary: null };
  }

  /** Why the block that held `seq` is gone. */
  gapReason(streamId: number, seq: number): GapReason {
    const where = 'stream_id = ? AND from_seq <= ? ORDER BY from_seq DESC LIMIT 1';
    const gap = this.gaps.select(where, streamId, seq).at(0);
    return gap && seq < gap.toSeq ? gap.reason : 'recycled';
  }

  /** Records a gap, as part of the one before it if that has the same reason. */
  addGap(gap: GapRow): void {
    const where = 'stream_id = ? AND to_seq = ? AND reason = ?';
    const before = this.gaps.select(where, gap.streamId, gap.fromSeq, gap.reason).at(0);
    this.gaps.put({ ...gap, fromSeq: before?.fromSeq ?? gap.fromSeq });
  }

  /** Removes what is noted about a stream that has no blocks. */
  clearHistory(streamId: number): void {
    this.gaps.remove('stream_id = ?', streamId);
    this.marks.remove('stream_id = ?', streamId);
  }

  close(): void {
    this.database.close();
  }
}
