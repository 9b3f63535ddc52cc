/**
 * The coordinator's side of the archive. It decides what is done and when, and the archive's process
 * does it. A read-only store and a reader only look: they have no `Custodian`.
 */
import type { ArchiveSummary } from '../../archive/jobs.js';
import type { ProcessData } from '../../sql/messages.js';
import type { Statement } from '../../sql/types.js';
import { unknownTable } from '../../store/catalog/namespace.js';
import type { Engine } from '../../store/engine.js';
import { FlightrecError } from '../../store/error.js';
import type { StreamName } from '../../store/names.js';
import type { Report } from '../../store/types.js';
import { findTable, listTables } from '../../table/catalog.js';
import type { TableDefinition } from '../../table/types.js';
import { ArchiveLink } from '../archive-link.js';
import type { Dropping, TableArchive } from '../open-table.js';
import type * as R from '../recorder.js';
import type { Tables } from '../tables.js';
import { type Bench, type Desk, mayHold, START_DELAY_MS } from './bench.js';
import { Chores } from './chores.js';
import { Custodian } from './custodian.js';
import { Discovery } from './discovery.js';
import { Inventory, sum } from './inventory.js';
import type { ArchivePlan } from './plan.js';
import { purgeDuty } from './reclaimer.js';
import { Summaries } from './summaries.js';
import { Troubles } from './troubles.js';
import { coalesced, mapAll, Slots, Turns, within } from './turns.js';
import { verifyArchive } from './verification.js';

const TABLES_AT_ONCE = 4;
const AT_LEISURE = 2;
/** How long a call waits for the archive if it can do without: as a rule, and once it is in doubt. */
const PATIENCE_MS = { usual: 10_000, doubtful: 1000 };

export interface ArchiverHost {
  engine: Engine;
  plan: ArchivePlan;
  data: ProcessData;
  earlierQueries: () => Promise<void>;
}

export class Archiver implements TableArchive {
  readonly link: ArchiveLink;
  readonly #summaries: Summaries;
  readonly #desk: Desk;
  readonly #inventory: Inventory;
  readonly #troubles: Troubles;
  readonly #chores: Chores;
  readonly #turns = new Turns(TABLES_AT_ONCE);
  /** Calls that may be using the keeper between their turns. */
  readonly #calls = new Set<Promise<unknown>>();
  #custodian: Custodian | undefined;
  #discovery: Discovery | undefined;
  /** How many looks at the archive have outlasted their caller's patience, and still go on. */
  #overdue = 0;

  constructor(private readonly host: ArchiverHost) {
    const { engine } = host;
    this.link = new ArchiveLink(host.data, engine.warn);
    this.#summaries = new Summaries(engine);
    this.#desk = {
      ...{ plan: host.plan, view: engine.view, link: this.link },
      ...{ summaries: this.#summaries, turns: this.#turns },
      changed: (table, summary) => this.changed(table, summary),
    };
    this.#inventory = new Inventory(this.#desk, engine.isWritable);
    this.#troubles = new Troubles(this.#warn);
    this.#chores = new Chores(this.#troubles, () => this.#custodian?.mover.lookIn(0));
  }

  /** For a store that is open for writing. It resolves once the catalog is fit for use. */
  async start(tables: Tables): Promise<void> {
    const { engine, plan, earlierQueries } = this.host;
    const { background, writable } = engine.writing;
    const bench: Bench = {
      ...this.#desk,
      ...{ background, tables, earlierQueries, leisure: new Slots(AT_LEISURE) },
      ...{ troubles: this.#troubles, chores: this.#chores, warn: this.#warn },
    };
    if (!plan.isReader) this.#custodian = new Custodian(bench, writable.handle.settings);
    const discovery = new Discovery(bench, (table) => this.#custodian?.resume(table));
    this.#discovery = discovery;
    if (this.#custodian) await this.#ifPossible(this.#track(this.#custodian.finishDrops()));
    if (plan.isReader && !mayHold(plan.location)) {
      this.#warn(`The archive ${plan.location.url} does not exist, so there are no tables yet.`);
    }
    // S3 may be down, and cameras must not wait for it. A folder that is not there costs nothing.
    if (plan.isShared) discovery.plan(plan.isReader ? 0 : START_DELAY_MS);
    else if (discovery.isOwed && mayHold(plan.location)) await this.syncCatalog();
    else if (discovery.isOwed) this.#track(discovery.discharge()).catch(() => undefined);
  }

  /** One job at a time for a table, and a few tables at once. `work` must not wait for `Tables`. */
  async inTurn<T>(name: StreamName, work: (table: TableDefinition) => Promise<T>): Promise<T> {
    this.checkWritable();
    return this.#turns.run(name, () => work(this.#require(name)));
  }

  /** In the table's turn: records a job's summary, and plans what follows from it. */
  async changed(
    table: TableDefinition,
    summary: ArchiveSummary,
    { forgetsHistory = false } = {},
  ): Promise<void> {
    await this.#summaries.record(table.id, summary);
    this.#custodian?.follow(table, summary);
    if (!forgetsHistory) return;
    await this.host.engine.writing.background.ask('addDuty', purgeDuty(table));
    this.checkWritable().reclaimer.planTidying(table, { purges: true });
  }

  /** It sees every commit that was made before the call. Only on a reader does it ever reject. */
  async syncCatalog(): Promise<void> {
    if (!this.#discovery || !this.mayHaveOthers) return;
    const synced = this.#track(this.#discovery.sync());
    await (this.host.plan.isReader ? synced : this.#ifPossible(synced));
  }

  async archive(scope: StreamName): Promise<R.ArchiveResult> {
    const all = await this.#change(scope, (custodian, table) => custodian.archive(table));
    return { rows: sum(all, 'rows'), files: sum(all, 'files') };
  }

  async compact(scope: StreamName): Promise<R.CompactResult> {
    const all = await this.#change(scope, (custodian, table) => custodian.compact(table));
    return { filesBefore: sum(all, 'filesBefore'), filesAfter: sum(all, 'filesAfter') };
  }

  async deleteRows(name: StreamName, statement: Statement, signal?: AbortSignal): Promise<number> {
    const [rows] = await this.#change(name, (custodian, table) =>
      custodian.delete(table, statement, signal),
    );
    return rows;
  }

  /** A policy has changed. It stands whatever happens here, and chores see to what is left. */
  async applyPolicy(scope: StreamName): Promise<void> {
    const { upkeep, reclaimer } = this.checkWritable();
    const tables = this.#tablesIn(scope);
    for (const table of tables) upkeep.review(table);
    const expire = async (name: StreamName): Promise<void> => {
      await this.inTurn(name, (table) => upkeep.expire(table, true));
      await reclaimer.settle(name);
    };
    const due = tables.filter((table) => upkeep.hasExpired(table));
    await this.#ifPossible(this.#track(mapAll(due, expire)));
  }

  /** Undefined for any other name. It may be a table that another server made. */
  async tableNamed(name: StreamName): Promise<TableDefinition | undefined> {
    const { view } = this.host.engine;
    const isKnown = findTable(view, name) ?? view.query((c) => c.findStream(name))?.listed;
    if (!isKnown) await this.syncCatalog();
    return findTable(view, name);
  }

  /** With what other servers have archived, if the archive can be reached. A reader may insist. */
  async describeTables(database?: string, insists = true): Promise<R.TableInfo[]> {
    if (this.mayHaveOthers || this.#inventory.isInDoubt()) {
      const surveyed = this.#track(this.#surveyAll());
      await (this.host.plan.isReader && insists ? surveyed : this.#ifPossible(surveyed));
    }
    return this.#inventory.describeTables(database);
  }

  /** `tables` are those of every database. */
  stats(tables: R.TableInfo[]): R.ArchiveStats {
    const error = this.#troubles.message;
    const stats = this.#inventory.stats(tables, this.#custodian?.mover);
    return error === undefined ? stats : { ...stats, error };
  }

  /** Completes the report on the ring: it reads every file of every table against its checksum. */
  async verify(ring: Report): Promise<Report> {
    await this.syncCatalog();
    return verifyArchive(this.#desk, ring);
  }

  get mayHaveOthers(): boolean {
    return this.#discovery !== undefined && (this.host.plan.isShared || this.#discovery.isOwed);
  }

  get stuckIds(): string[] {
    return this.#custodian?.mover.stuckIds ?? [];
  }

  get failure(): string | undefined {
    return this.#troubles.message;
  }

  noteRows(table: TableDefinition): void {
    this.#custodian?.mover.noteRows(table);
  }

  noteShortage(): void {
    this.#custodian?.mover.lookIn(0);
    this.#custodian?.reclaimer.hurry();
  }

  drop(table: TableDefinition, dropping: Dropping): Promise<void> {
    return this.#turns.run(table, async () => {
      await (this.#custodian ? this.#custodian.drop(table, dropping) : dropping.commit());
      this.#summaries.forget(table.id);
      this.#discovery?.noteDrop(table);
    });
  }

  async settle(name: StreamName): Promise<void> {
    if (this.#custodian) await this.#track(this.#custodian.reclaimer.settle(name));
  }

  /** Throws unless this coordinator may change anything. */
  checkWritable(): Custodian {
    if (this.#custodian) return this.#custodian;
    throw new FlightrecError(
      'FAILED_PRECONDITION',
      this.host.plan.isReader
        ? 'This server has the role "reader", so it changes nothing. Send that to a writer.'
        : 'The store is open read-only.',
    );
  }

  /** A job that is under way is abandoned, which is safe since each is atomic. */
  async close(): Promise<void> {
    this.#custodian?.mover.close();
    await Promise.all([this.#chores.close(), this.link.close()]);
    await Promise.allSettled(this.#calls);
    await this.#turns.whenIdle();
  }

  /** Called apart, so that a listener that throws cannot break off the archiver's bookkeeping. */
  readonly #warn = (message: string): void => {
    queueMicrotask(() => this.host.engine.warn(message));
  };

  readonly #surveyAll = coalesced(async () => {
    if (this.mayHaveOthers) await this.#discovery?.sync();
    await this.#inventory.survey();
  });

  #require(name: StreamName): TableDefinition {
    const { view } = this.host.engine;
    const table = findTable(view, name);
    if (table) return table;
    throw view.query((catalog) => unknownTable(catalog, name));
  }

  #tablesIn({ database, name }: StreamName): TableDefinition[] {
    const { view } = this.host.engine;
    if (name === '') return listTables(view, database || undefined);
    return [findTable(view, { database, name }) ?? []].flat();
  }

  /** Runs `work` in the turn of each table of a scope, and then gives back what that has freed. */
  async #change<T>(
    scope: StreamName,
    work: (custodian: Custodian, table: TableDefinition) => Promise<T>,
  ): Promise<T[]> {
    const custodian = this.checkWritable();
    if (scope.name === '' || this.#tablesIn(scope).length === 0) await this.syncCatalog();
    const changeOne = async (name: StreamName): Promise<T[]> => {
      const result = await this.#turns.run(name, async () => {
        // A table that was not asked for by name may well have been dropped meanwhile.
        if (scope.name === '' && !findTable(this.host.engine.view, name)) return [];
        return [await work(custodian, this.#require(name))];
      });
      await custodian.reclaimer.settle(name);
      return result;
    };
    const names = scope.name === '' ? this.#tablesIn(scope) : [scope];
    return (await this.#track(mapAll(names, changeOne))).flat();
  }

  #track<T>(call: Promise<T>): Promise<T> {
    this.#calls.add(call);
    return call.finally(() => this.#calls.delete(call));
  }

  /** Waits for `work`, but not for long, and drops its error. */
  async #ifPossible(work: Promise<unknown>): Promise<void> {
    const ended = work.catch(() => undefined);
    const isDoubtful = this.#troubles.isOutage || this.#overdue > 0;
    if (await within(PATIENCE_MS[isDoubtful ? 'doubtful' : 'usual'], ended)) return;
    this.#overdue++;
    void ended.then(() => this.#overdue--);
  }
}
