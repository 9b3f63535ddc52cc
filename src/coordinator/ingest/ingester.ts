/**
 * Stores the points of a body. Each of its lines ends up stored or listed as bad, or else the whole
 * call fails. Some rows of a failed call may be stored: under a key, sending them again is harmless.
 */
import { setMaxListeners } from 'node:events';
import { BadLines } from '../../formats/points.js';
import { differInCase } from '../../formats/points/collector.js';
import type { Draft, Drafts } from '../../formats/points/draft.js';
import type { Room } from '../../formats/points/fitter.js';
import { FlightrecError, toFlightrecError } from '../../store/error.js';
import { maxFrameBytes, maxMetadataBytes } from '../../store/format/segment-record.js';
import { checkDatabase, DEFAULT_DATABASE, foldCase } from '../../store/names.js';
import { MiB } from '../../store/units.js';
import type { ColumnLimits } from '../../table/column-rules.js';
import type { Tables } from '../tables.js';
import { Pace } from './pace.js';
import { ParsePool } from './parse-pool.js';
import { type Context, TableShare } from './table-share.js';
import type { IngestRequest, IngestResult } from './types.js';

/** Telegraf gives up after 5 s, and should hear before then that it is to try again. */
const SPACE_WAIT_MS = 4000;
/** The bodies and drafts of all requests under way. A request that is alone may take more. */
const MAX_HELD_BYTES = 256 * MiB;
const MAX_REQUESTS = 4096;
/** What a compressed body is taken to grow by, until it is parsed. */
const USUAL_RATIO = 10;
/** Of a definition, what is neither columns nor key. */
const DEFINITION_FRAME_BYTES = 512;
/** The least that a column takes in a definition, and the most that it adds to a frame of one row. */
const [COLUMN_JSON_BYTES, COLUMN_FRAME_BYTES] = [36, 112];

/** Limits that hold whatever columns a table gains, so a row that passes them fits in a block. */
function roomOf({ maxColumns }: ColumnLimits, blockSize: number): Room {
  const metadataBytes = maxMetadataBytes(blockSize);
  const columns = Math.min(maxColumns, Math.ceil(metadataBytes / COLUMN_JSON_BYTES));
  return {
    columns: maxColumns,
    definitionBytes: metadataBytes - DEFINITION_FRAME_BYTES,
    rowBytes: maxFrameBytes(blockSize, '') - metadataBytes - (columns + 2) * COLUMN_FRAME_BYTES,
  };
}

export class Ingester {
  readonly #pool = new ParsePool();
  readonly #room: Room;
  #requests = 0;
  #heldBytes = 0;

  constructor(
    private readonly tables: Tables,
    limits: ColumnLimits,
    blockSize: number,
  ) {
    this.#room = roomOf(limits, blockSize);
  }

  async ingest(request: IngestRequest): Promise<IngestResult> {
    const database = checkDatabase(request.database ?? DEFAULT_DATABASE);
    let bytes = request.body.length * (request.encoding ? USUAL_RATIO : 1);
    this.#admit(bytes);
    try {
      const parsed = await this.#pool.parse(request);
      const drafted = parsed.drafts.reduce((sum, { memory }) => sum + memory.byteLength, 0);
      this.#heldBytes += request.body.length + drafted - bytes;
      bytes = request.body.length + drafted;
      if (request.signal?.aborted)
        throw new FlightrecError('CANCELLED', 'The write was cancelled.');
      return await this.#store(database, parsed, request);
    } finally {
      this.#requests--;
      this.#heldBytes -= bytes;
    }
  }

  close(): Promise<void> {
    return this.#pool.close();
  }

  #admit(bytes: number): void {
    const isFull = this.#requests === MAX_REQUESTS || this.#heldBytes + bytes > MAX_HELD_BYTES;
    if (isFull && this.#requests > 0) {
      throw tryAgain(`${this.#requests} writes are under way, and leave no room for this one.`);
    }
    this.#requests++;
    this.#heldBytes += bytes;
  }

  async #store(database: string, parsed: Drafts, request: IngestRequest): Promise<IngestResult> {
    const bad = new BadLines(parsed);
    const patience = new AbortController();
    setMaxListeners(0, patience.signal);
    const context = { bad, room: this.#room, pace: new Pace(), signal: patience.signal };
    const shares = sharesOf(database, parsed.drafts, context);
    try {
      await this.#open(shares, context);
      const open = shares.filter(({ isOpen }) => isOpen);
      if (request.acceptsPartial)
        await all(open, (share) => share.fit(() => Promise.resolve(true)));
      else await fitAllOrNone(open, bad);
      if (request.acceptsPartial || bad.count === 0)
        await this.#write(open, patience, request.signal);
      await all(open, (share) => share.close(request.waitsForDisk));
    } catch (error) {
      await all(shares, (share) => share.close(false));
      const { code, message } = toFlightrecError(error);
      // A table was dropped meanwhile. The next write makes it anew.
      throw code === 'NOT_FOUND' ? tryAgain(message) : error;
    }
    return { rows: writtenBy(shares), ...bad.take() };
  }

  async #open(shares: TableShare[], { pace }: Context): Promise<void> {
    const { tables } = this;
    if (shares.some(({ name }) => tables.mayBeElsewhere(name))) await tables.lookFor();
    // The catalog refuses a name that it has in another case. It has yet to see the new ones.
    const names = new Map<string, string>();
    for (const share of shares) {
      await pace.breathe();
      const { name } = share.name;
      const other = names.get(foldCase(name));
      if (other === undefined) share.open(tables);
      else share.refuse(differInCase(other, name, 'tables'));
      if (share.isOpen) names.set(foldCase(name), name);
    }
  }

  /** Rows wait for space until the caller gives up, or none has been written for a while. */
  async #write(
    shares: TableShare[],
    patience: AbortController,
    signal?: AbortSignal,
  ): Promise<void> {
    let [written, sinceMs] = [0, performance.now()];
    let obstacle: string | undefined;
    const timer = setInterval(() => {
      const now = writtenBy(shares);
      if (now > written) [written, sinceMs] = [now, performance.now()];
      if (performance.now() - sinceMs < SPACE_WAIT_MS) return;
      obstacle ??= this.tables.space.obstacle;
      if (obstacle !== undefined) patience.abort();
    }, SPACE_WAIT_MS / 16);
    const giveUp = (): void => patience.abort();
    if (signal?.aborted) giveUp();
    signal?.addEventListener('abort', giveUp);
    try {
      await all(shares, (share) => share.write());
    } catch (cause) {
      if (obstacle === undefined || toFlightrecError(cause).code !== 'CANCELLED') throw cause;
      throw tryAgain(`The store has no space for more rows just now. ${obstacle}`);
    } finally {
      clearInterval(timer);
      signal?.removeEventListener('abort', giveUp);
    }
  }
}

/** A sender takes most refusals as final, so what a second try can mend must be `UNAVAILABLE`. */
function tryAgain(why: string): FlightrecError {
  return new FlightrecError('UNAVAILABLE', `${why} Send the write again.`);
}

function sharesOf(database: string, drafts: Draft[], context: Context): TableShare[] {
  const byTable = new Map<string, Draft[]>();
  for (const draft of drafts)
    byTable.set(draft.table, [...(byTable.get(draft.table) ?? []), draft]);
  return [...byTable].map(([name, own]) => new TableShare({ database, name }, own, context));
}

function writtenBy(shares: TableShare[]): number {
  return shares.reduce((sum, { written }) => sum + written, 0);
}

/** Waits for every share, also when one fails, so that nothing goes on after the answer. */
async function all(
  shares: TableShare[],
  work: (share: TableShare) => Promise<void>,
): Promise<void> {
  const outcomes = await Promise.allSettled(shares.map(work));
  for (const outcome of outcomes) if (outcome.status === 'rejected') throw outcome.reason;
}

/**
 * Each table is held until all are fitted. A request gets in line for all its tables in one tick,
 * so any two are in the same order everywhere, and neither can wait for the other's end.
 */
function fitAllOrNone(shares: TableShare[], bad: BadLines): Promise<void> {
  const unfitted = new Set(shares);
  let decide!: (mayChange: boolean) => void;
  const decision = new Promise<boolean>((resolve) => (decide = resolve));
  return all(shares, (share) =>
    share
      .fit(() => {
        unfitted.delete(share);
        if (unfitted.size === 0) decide(bad.count === 0);
        return decision;
      })
      // A share that ends before the decision has failed.
      .finally(() => decide(false)),
  );
}
