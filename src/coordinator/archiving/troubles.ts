/** What is failing in the archive: for the back-off, for warnings and for stats. */
import type { ErrorCode, FlightrecError } from '../../store/error.js';
import { describeStream, type StreamName } from '../../store/names.js';

/** These are most likely the whole archive's, and may pass at any moment. Others are one table's. */
const OUTAGE_CODES: ErrorCode[] = [
  'UNAVAILABLE',
  'DEADLINE_EXCEEDED',
  'RESOURCE_EXHAUSTED',
  'PERMISSION_DENIED',
  'UNAUTHENTICATED',
  'NOT_FOUND',
];
const FIRST_RETRY_MS = 250;
const LONGEST_RETRY_MS = { outage: 5000, lasting: 60_000 };

interface Trouble {
  message: string;
  /** Troubles that agree in this have one warning between them. */
  subject: string;
  failures: number;
  retryAtMs: number;
}

const OUTAGE = 'The archive';

export class Troubles {
  /** By the key of the work that fails. */
  readonly #troubles = new Map<string, Trouble>();

  constructor(private readonly warn: (message: string) => void) {}

  /** Of the oldest. */
  get message(): string | undefined {
    for (const { message } of this.#troubles.values()) return message;
    return undefined;
  }

  get isOutage(): boolean {
    return this.#concerns(OUTAGE);
  }

  has(key: string): boolean {
    return this.#troubles.has(key);
  }

  /** Whether the work fails for a reason of its own, which time is unlikely to mend. */
  isLasting(key: string): boolean {
    return (this.#troubles.get(key)?.subject ?? OUTAGE) !== OUTAGE;
  }

  /** By `performance.now()`. */
  retryAtMs(key: string): number {
    return this.#troubles.get(key)?.retryAtMs ?? 0;
  }

  failed(key: string, table: StreamName, error: FlightrecError): void {
    const isOutage = OUTAGE_CODES.includes(error.code) || table.name === '';
    const subject = isOutage ? OUTAGE : `The archive of the table ${describeStream(table)}`;
    const message = `${subject} is failing. ${error.message}`;
    const isNews = !this.#concerns(subject);
    const failures = (this.#troubles.get(key)?.failures ?? 0) + 1;
    const longestMs = LONGEST_RETRY_MS[isOutage ? 'outage' : 'lasting'];
    const retryAtMs = performance.now() + Math.min(FIRST_RETRY_MS * 2 ** (failures - 1), longestMs);
    this.#troubles.set(key, { message, subject, failures, retryAtMs });
    if (isNews) this.warn(`${message} The work is tried again until it succeeds.`);
  }

  succeeded(key: string): void {
    const subject = this.#troubles.get(key)?.subject;
    this.#troubles.delete(key);
    if (subject !== undefined && !this.#concerns(subject)) this.warn(`${subject} works again.`);
  }

  /** The work is no longer wanted. */
  forget(key: string): void {
    this.#troubles.delete(key);
  }

  #concerns(subject: string): boolean {
    for (const trouble of this.#troubles.values()) if (trouble.subject === subject) return true;
    return false;
  }
}
