import type { PolicyRow } from '../catalog/schema.js';
import { FlightrecError, invalid } from '../error.js';
import { type StreamName, streamKey, tableIdOf } from '../names.js';
import { checkTablePolicy, resolvePolicy, toPolicyRow } from '../read/retention.js';
import type { Limits, Policy } from '../types.js';
import { formatSize } from '../units.js';
import type { Ledger } from './ledger.js';

/** A stream's limits, in the units that the keeper works in. */
export interface Quota {
  minBlocks: number;
  maxBlocks: number;
  maxAgeMs: number;
}

const NO_QUOTA: Quota = { minBlocks: 0, maxBlocks: Infinity, maxAgeMs: Infinity };

/** The policies of the store, its databases and its streams. None takes a table's blocks. */
export class Policies {
  #rows: Map<string, PolicyRow>;
  readonly #quotas = new Map<number, Quota>();
  readonly #blockSize: number;

  constructor(private readonly ledger: Ledger) {
    this.#rows = new Map(ledger.catalog.policies.select().map((row) => [streamKey(row), row]));
    this.#blockSize = ledger.index.ring.blockSize;
  }

  get isEmpty(): boolean {
    return this.#rows.size === 0;
  }

  quota(streamId: number): Quota {
    let quota = this.#quotas.get(streamId);
    if (!quota) {
      quota = this.#quotaOf(this.ledger.stream(streamId), this.#rows);
      this.#quotas.set(streamId, quota);
    }
    return quota;
  }

  /** The blocks that `minBytes` promises to all streams together. */
  reservedBlocks(rows = this.#rows): number {
    if (rows.size === 0) return 0;
    const streams = new Map<string, StreamName>();
    for (const row of this.ledger.streams.values())
      if (row.listed) streams.set(streamKey(row), row);
    for (const row of rows.values()) if (row.name !== '') streams.set(streamKey(row), row);
    let blocks = 0;
    for (const stream of streams.values()) blocks += this.#quotaOf(stream, rows).minBlocks;
    return blocks;
  }

  /** `reservable` is how many blocks all reservations together may have. */
  change(scope: StreamName, change: Partial<Limits>, reservable: number): Policy {
    const row = toPolicyRow(scope, { ...resolve(scope, this.#rows), ...change });
    const rows = new Map(this.#rows).set(streamKey(scope), row);
    const isCleared = row.minBytes === null && row.maxBytes === null && row.maxAgeMs === null;
    if (isCleared) rows.delete(streamKey(scope));
    checkTablePolicy(this.ledger.catalog, scope, change);
    const policy = resolve(scope, rows);
    this.#checkSizes(policy.effective);
    const before = Math.max(this.reservedBlocks(), this.#quotaOf(scope, this.#rows).minBlocks);
    const after = Math.max(this.reservedBlocks(rows), this.#quotaOf(scope, rows).minBlocks);
    if (after > reservable && after > before) {
      throw new FlightrecError(
        'RESOURCE_EXHAUSTED',
        `minBytes would reserve ${this.#size(after)} over all streams, but only ` +
          `${this.#size(reservable)} can be. Lower it, release holds, or raise size or maxPinnedShare.`,
      );
    }
    this.ledger.commit(
      {
        work: ({ policies }) => {
          if (isCleared) policies.remove('database = ? AND name = ?', scope.database, scope.name);
          else policies.put(row);
        },
      },
      true,
    );
    this.#rows = rows;
    this.#quotas.clear();
    return policy;
  }

  #checkSizes({ minBytes, maxBytes }: Limits): void {
    if (typeof maxBytes !== 'number') return;
    if (maxBytes < 2 * this.#blockSize) {
      throw invalid(`maxBytes must be at least two blocks, which is ${this.#size(2)}.`);
    }
    if (minBytes !== null && minBytes > maxBytes) {
      throw invalid(
        `minBytes (${formatSize(minBytes)}) is above maxBytes (${formatSize(maxBytes)}).`,
      );
    }
  }

  #size(blocks: number): string {
    return formatSize(Math.max(blocks, 0) * this.#blockSize);
  }

  /** Where inherited limits disagree, the maximum wins. */
  #quotaOf(stream: StreamName, rows: Map<string, PolicyRow>): Quota {
    if (tableIdOf(stream) !== undefined) return NO_QUOTA;
    const { minBytes, maxBytes, maxAge } = resolve(stream, rows).effective;
    const maxBlocks =
      typeof maxBytes === 'number' ? Math.floor(maxBytes / this.#blockSize) : Infinity;
    return {
      minBlocks: Math.min(Math.ceil((minBytes ?? 0) / this.#blockSize), maxBlocks),
      maxBlocks,
      maxAgeMs: typeof maxAge === 'number' ? maxAge : Infinity,
    };
  }
}

function resolve(scope: StreamName, rows: Map<string, PolicyRow>): Policy {
  return resolvePolicy(scope, (level) => rows.get(streamKey(level)));
}
