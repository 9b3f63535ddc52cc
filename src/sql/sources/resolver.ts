/**
 * Looks up the names in one statement. A name that is written as stored is that one. Otherwise
 * letter case plays no part, as in DuckDB.
 */
import { FlightrecError, invalid, show } from '../../store/error.js';
import { describeStream, type StreamName, streamKey } from '../../store/names.js';
import type { StoreView } from '../../store/read/store-view.js';
import { findTable, listDatabases } from '../../table/catalog.js';
import type { TableDefinition } from '../../table/types.js';
import type { Path } from '../text/commands.js';
import { SCHEMA_NAME } from '../tree/dialect.js';
import { foldAscii } from '../tree/nodes.js';
import { frameSource } from './frame-source.js';
import { INFORMATION_SCHEMA, listingSource, SHOWN } from './listings.js';
import { listRelations } from './relations.js';
import type { Source } from './source.js';
import { checkSynced, type Tiers } from './tiers.js';
import { tableSource } from './table-source.js';

/** What other engines call their default schema. */
const OTHER_SCHEMAS = ['main', 'public'];

function pick(written: string, names: string[]): string | undefined {
  if (names.includes(written)) return written;
  const near = names.filter((name) => foldAscii(name) === foldAscii(written));
  if (near.length <= 1) return near.at(0);
  throw invalid(
    `${show(written)} could be ${near.map(show).join(' or ')}. Write it as it is stored.`,
  );
}

export function unknownTable(table: StreamName): FlightrecError {
  return new FlightrecError(
    'NOT_FOUND',
    `There is no table or stream ${describeStream(table)}. SHOW TABLES lists them.`,
  );
}

export class Resolver {
  /** So that two mentions of a table see the same rows. */
  readonly #sources = new Map<string, Source>();
  #databases: string[] | undefined;

  private readonly view: StoreView;

  constructor(
    readonly tiers: Tiers,
    readonly current: string,
  ) {
    this.view = tiers.view;
  }

  /** The tables and frame streams that have been resolved. */
  get reads(): StreamName[] {
    return [...this.#sources.values()].map(({ database, name }) => ({ database, name }));
  }

  /** As stored, or as written if there is none. */
  database(written: string): string {
    return this.#findDatabase(written) ?? written;
  }

  /** The table that a statement makes, fills or drops, and what is there now under its name. */
  target(path: Path): { name: StreamName; table?: TableDefinition; isStream: boolean } {
    const written = { database: this.#databaseOf(path), name: path[path.length - 1] };
    const table = findTable(this.view, written);
    if (table) return { name: written, table, isStream: false };
    const names = listRelations(this.view, written.database).map(({ name }) => name);
    const stored = pick(written.name, names);
    const name = { ...written, name: stored ?? written.name };
    if (stored === undefined) checkSynced(this.tiers);
    const near = stored === undefined ? undefined : findTable(this.view, name);
    return { name, table: near, isStream: stored !== undefined && !near };
  }

  table(path: Path): Source {
    if (foldAscii(path.at(-2) ?? '') === 'information_schema') return this.#information(path);
    const { name, table, isStream } = this.target(path);
    if (!table && !isStream) throw unknownTable(name);
    return this.#once(streamKey(name), () =>
      table ? tableSource(this.tiers, table) : frameSource(this.view, name, false),
    );
  }

  frames(path: Path): Source {
    const { name, table, isStream } = this.target(path);
    if (table)
      throw invalid(`${describeStream(name)} is a table, and frames() reads frame streams.`);
    if (!isStream) throw unknownTable(name);
    return this.#once(`/${streamKey(name)}`, () => frameSource(this.view, name, true));
  }

  listing(shown: string, from: string | undefined): Source | undefined {
    checkSynced(this.tiers);
    const listing = SHOWN.get(shown);
    const database = from ? this.#databaseOf([from, '']) : this.current;
    if (from && database !== this.current && !this.#findDatabase(database)) {
      throw new FlightrecError('NOT_FOUND', `There is no database ${show(from)}.`);
    }
    return listing && listingSource(this.view, listing, shown.replace(/\W/g, ''), database);
  }

  /** Whether a path of two or three names is one way to write this source. */
  names(path: Path, source: StreamName): boolean {
    if (foldAscii(path[path.length - 1]) !== foldAscii(source.name)) return false;
    if (path.length === 3 && !this.#isSchemaOf(path[1], path[0])) return false;
    return foldAscii(this.#databaseOf(path)) === foldAscii(source.database);
  }

  #findDatabase(written: string): string | undefined {
    return pick(written, (this.#databases ??= listDatabases(this.view)));
  }

  #isSchemaOf(schema: string, database: string): boolean {
    return [SCHEMA_NAME, ...OTHER_SCHEMAS, foldAscii(database)].includes(foldAscii(schema));
  }

  #databaseOf(path: Path): string {
    const [first, second] = path;
    if (path.length === 1 || (path.length === 2 && foldAscii(first) === SCHEMA_NAME))
      return this.current;
    if (path.length === 3 && !this.#isSchemaOf(second, first)) {
      throw new FlightrecError(
        'NOT_FOUND',
        `There is no schema ${show(second)}. Write a table as name, or as database.name.`,
      );
    }
    const isSchema = path.length === 2 && OTHER_SCHEMAS.includes(foldAscii(first));
    return this.#findDatabase(first) ?? (isSchema ? this.current : first);
  }

  #information(path: Path): Source {
    checkSynced(this.tiers);
    const name = foldAscii(path[path.length - 1]);
    const listing = INFORMATION_SCHEMA.get(name);
    const database = path.length === 3 ? this.database(path[0]) : this.current;
    if (listing) return listingSource(this.view, listing, name, database);
    const known = [...INFORMATION_SCHEMA.keys()].join(', ');
    throw new FlightrecError('NOT_FOUND', `information_schema has ${known}, and no ${show(name)}.`);
  }

  #once(key: string, make: () => Source): Source {
    const source = this.#sources.get(key) ?? make();
    this.#sources.set(key, source);
    return source;
  }
}
