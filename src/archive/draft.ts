/** One change to a table's archive, while its files are being written and nobody can see it. */
import { randomUUID } from 'node:crypto';
import { rmSync } from 'node:fs';
import { quoteName } from '../arrow/type-names.js';
import { quoteText } from '../duckdb/quoting.js';
import type { Session } from '../duckdb/session.js';
import { formatTime, type TimeRange } from '../store/time.js';
import type { ArchivedTable, TableState } from './archived-table.js';
import type { Action, AddFile, Snapshot } from './delta/actions.js';
import { CHECKSUM_TAG } from './delta/log.js';
import { type Layout, readLayout, sortOrder, toMetadata } from './layout.js';
import { fileRows, floorDivide, inRange } from './rows.js';
import {
  measure,
  overlaps,
  rangeIn,
  rangeOfFile,
  skippingProperties,
  statisticsJson,
} from './statistics.js';

const NS_PER_DAY = 86_400_000_000_000n;
const PROTOCOL = { minReaderVersion: 1, minWriterVersion: 2 };

export class Draft {
  layout: Layout;
  /** Set to move this store's mark. */
  archivedSeq: number | undefined;
  /** False for a change that only moves rows between files. */
  changesRows = true;
  /** Set if the change would be wrong had another writer added rows of these times meanwhile. */
  dependsOn: TimeRange | undefined;
  readonly added: AddFile[] = [];
  readonly #removed = new Set<AddFile>();

  constructor(
    readonly session: Session,
    private readonly table: ArchivedTable,
    public state: TableState,
  ) {
    this.layout = state.layout;
  }

  get isEmpty(): boolean {
    return this.added.length + this.#removed.size === 0 && this.archivedSeq === undefined;
  }

  /** Those that have rows of these times, and that this change has not removed. */
  files(range: TimeRange): AddFile[] {
    return [...this.state.snapshot.files.values()].filter(
      (file) => !this.#removed.has(file) && overlaps(rangeOfFile(file, this.layout), range),
    );
  }

  /** Lends the files for the length of `work`, so that the cache need never hold a whole table. */
  async reading<T>(files: AddFile[], work: (paths: string[]) => Promise<T>): Promise<T> {
    const loan = await this.table.borrow(files, this.session.signal);
    try {
      return await work(loan.paths);
    } finally {
      loan.release();
    }
  }

  remove(file: AddFile): void {
    this.#removed.add(file);
  }

  /** Writes stored rows, all of one day, as a file. With no rows there is no file. */
  async write(rows: string): Promise<number> {
    const { layout, session, table } = this;
    const items = layout.columns.map(({ stored, readable }) => {
      const exact = quoteName(stored);
      if (readable === undefined) return exact;
      return `make_timestamptz(${floorDivide(exact, 1000n)}) AS ${quoteName(readable)}, ${exact}`;
    });
    const order = sortOrder(layout).map(quoteName).join(', ');
    const sorted = `SELECT ${items.join(', ')} FROM (${rows}) ${order && `ORDER BY ${order}`}`;
    const scratch = table.objects.scratchPath();
    try {
      await session.rows(
        `COPY (${sorted}) TO ${quoteText(scratch)} (FORMAT parquet, COMPRESSION zstd)`,
      );
      // From the file itself, so that a file that cannot be read back is never committed.
      const statistics = await measure(session, layout, fileRows(layout, [scratch]));
      if (statistics.rows === 0) return 0;
      const { partition } = layout;
      const day = formatTime(rangeIn(statistics, layout).from).slice(0, 10);
      const folder = partition === null ? '' : `${partition}=${day}/`;
      const path = `${folder}part-${table.writerId}-${randomUUID()}.zstd.parquet`;
      if (this.state.snapshot.version < 0) await this.#startLog();
      const { size, checksum } = await table.objects.publish(scratch, table.prefix + path);
      this.added.push({
        ...{ path, size, modificationTime: Date.now(), dataChange: this.changesRows },
        partitionValues: partition === null ? {} : { [partition]: day },
        stats: statisticsJson(statistics, layout),
        tags: { [CHECKSUM_TAG]: String(checksum) },
      });
      return statistics.rows;
    } finally {
      rmSync(scratch, { force: true });
    }
  }

  /**
   * Files without a log are taken for a table whose log was lost, and are never swept. So an empty
   * table is committed before its first file. If another server's commit comes first, that serves.
   */
  async #startLog(): Promise<void> {
    const metaData = toMetadata(this.layout, undefined, skippingProperties(this.layout));
    const actions = [{ protocol: PROTOCOL }, { metaData }];
    const snapshot = await this.table.log.commit(this.state.snapshot, actions, 'CREATE TABLE');
    if (!snapshot) return;
    this.layout = readLayout(snapshot.metadata) as Layout;
    this.state = { ...this.state, snapshot, layout: this.layout };
  }

  /** Puts a file with the rows that `keep` gives in the place of another. Returns how many those are. */
  async rewrite(file: AddFile, keep: (path: string) => string): Promise<number> {
    this.remove(file);
    return this.reading([file], ([path]) => this.write(keep(path)));
  }

  /** Works stored rows out once, and returns a query for those of each day. */
  async stage(rows: string): Promise<string[]> {
    const { layout, session } = this;
    // In order of time, so that reading one day passes over the others.
    const time = layout.time && quoteName(layout.time);
    await session.rows(
      `CREATE OR REPLACE TEMP TABLE staged AS FROM (${rows}) ${time ? `ORDER BY ${time}` : ''}`,
    );
    if (!time) return ['FROM staged'];
    const days = await session.rows(
      `SELECT min(${time}), max(${time}) FROM staged GROUP BY ${floorDivide(time, NS_PER_DAY)} ORDER BY 1`,
    );
    return days.map(([first, last]) => {
      const range = { from: first as bigint, to: (last as bigint) + 1n };
      return `FROM staged WHERE ${inRange(layout, range)}`;
    });
  }

  /** Whether the change is still right after the commits that led to `latest`. */
  holdsAfter(latest: Snapshot): boolean {
    const { snapshot: base, table } = this.state;
    const { dependsOn, layout } = this;
    const isInTheWay = (file: AddFile): boolean =>
      !!dependsOn && !base.files.has(file.path) && overlaps(rangeOfFile(file, layout), dependsOn);
    return (
      JSON.stringify(readLayout(latest.metadata)) === JSON.stringify(readLayout(base.metadata)) &&
      latest.transactions.get(table.id) === base.transactions.get(table.id) &&
      [...this.#removed].every(({ path }) => latest.files.has(path)) &&
      ![...latest.files.values()].some(isInTheWay)
    );
  }

  actions(): Action[] {
    const { snapshot, table } = this.state;
    const { layout, archivedSeq, changesRows: dataChange } = this;
    const deletionTimestamp = Date.now();
    const isSameLayout = layout === readLayout(snapshot.metadata);
    return [
      ...(snapshot.metadata ? [] : [{ protocol: PROTOCOL }]),
      ...(isSameLayout
        ? []
        : [{ metaData: toMetadata(layout, snapshot.metadata, skippingProperties(layout)) }]),
      ...(archivedSeq === undefined ? [] : [{ txn: { appId: table.id, version: archivedSeq } }]),
      ...[...this.#removed].map(({ path }) => ({
        remove: { path, deletionTimestamp, dataChange },
      })),
      ...this.added.map((add) => ({ add })),
    ];
  }
}
