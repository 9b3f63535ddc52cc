/**
 * What the server keeps for its clients between calls, each under a random handle.
 *
 * A client may vanish, or never close what it opens. So an entry goes when it has not been used for
 * its lifetime, and the least recently used goes when there is no room: refusing the newest instead
 * would let one such client lock all others out.
 */
import { randomBytes } from 'node:crypto';
import { LRUCache } from 'lru-cache';
import { FlightrecError } from '../../store/error.js';
import { formatDuration, formatSize } from '../../store/units.js';

export interface Bounds {
  count: number;
  bytes: number;
  lifetimeMs: number;
}

export interface HandleKind<Value> {
  /** Such as "prepared statement". */
  noun: string;
  /** What to do about one that is gone. */
  advice: string;
  bytesOf(value: Value): number;
}

/** Stands for an entry's own objects, so that none is free. */
const ENTRY_BYTES = 256;

export class Handles<Value extends object> {
  readonly #kind: HandleKind<Value>;
  readonly #bounds: Bounds;
  readonly #entries: LRUCache<string, Value>;

  constructor(kind: HandleKind<Value>, bounds: Bounds) {
    this.#kind = kind;
    this.#bounds = bounds;
    this.#entries = new LRUCache({
      max: bounds.count,
      maxSize: bounds.bytes,
      ttl: bounds.lifetimeMs,
      ttlAutopurge: true,
      updateAgeOnGet: true,
    });
  }

  /** Returns the new handle, which is text that can be a cookie. */
  add(value: Value): string {
    const handle = randomBytes(16).toString('base64url');
    this.set(handle, value);
    return handle;
  }

  /** Values are replaced and never changed, so that their bytes stay counted. */
  set(handle: string, value: Value): void {
    const size = ENTRY_BYTES + this.#kind.bytesOf(value);
    if (size > this.#bounds.bytes) {
      throw new FlightrecError(
        'RESOURCE_EXHAUSTED',
        `A ${this.#kind.noun} may hold at most ${formatSize(this.#bounds.bytes)}. Send less.`,
      );
    }
    this.#entries.set(handle, value, { size });
  }

  /** Starts the entry's lifetime again. */
  find(handle: string): Value | undefined {
    return this.#entries.get(handle);
  }

  get(handle: string): Value {
    const value = this.find(handle);
    if (value) return value;
    const { noun, advice } = this.#kind;
    throw new FlightrecError(
      'NOT_FOUND',
      `The ${noun} is not known: it was closed, went unused for ` +
        `${formatDuration(this.#bounds.lifetimeMs)}, made room for newer ones, or is from before ` +
        `a restart. ${advice}`,
    );
  }

  delete(handle: string): void {
    this.#entries.delete(handle);
  }

  clear(): void {
    this.#entries.clear();
  }
}

/** A handle, from the bytes that a message carries. */
export function handleOf(bytes: Buffer | undefined): string {
  return bytes?.toString('latin1') ?? '';
}
