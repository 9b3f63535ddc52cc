/** One process's way into the archive. */
import type { Database } from '../duckdb/database.js';
import type { StreamName } from '../store/names.js';
import type { StoreView } from '../store/read/store-view.js';
import { ArchivedTable } from './archived-table.js';
import { DeltaLog } from './delta/log.js';
import type { ObjectStore } from './objects/object-store.js';
import { tablePrefix } from './paths.js';
import type { ArchiveSettings } from './settings.js';

export class Archive {
  readonly #tables = new Map<string, ArchivedTable>();

  constructor(
    readonly view: StoreView,
    readonly objects: ObjectStore,
    private readonly database: Database,
    private readonly settings: ArchiveSettings,
    /** Whether the store's tables are only copies of the archive's definitions. */
    readonly isReader: boolean,
  ) {}

  table(name: StreamName): ArchivedTable {
    return this.at(tablePrefix(name));
  }

  at(prefix: string): ArchivedTable {
    const { view, objects, settings } = this;
    let table = this.#tables.get(prefix);
    if (table) return table;
    const sql = (text: string): Promise<unknown[][]> =>
      this.database.use((session) => session.rows(text));
    const mirror = settings.url.startsWith('s3://') ? `${settings.cacheDirectory}-logs` : undefined;
    const log = new DeltaLog(objects, prefix, sql, { graceMs: settings.graceMs, mirror });
    const [{ storeId }] = view.query((catalog) => catalog.store.select());
    table = new ArchivedTable(view, objects, log, prefix, storeId.toString(16).padStart(14, '0'));
    this.#tables.set(prefix, table);
    return table;
  }
}
