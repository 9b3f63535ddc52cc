import type { Heads, Job, ProcessData } from '../sql/messages.js';
import type { FlightrecError } from '../store/error.js';
import type { Exchange } from './sql-exchange.js';
import { SqlLink } from './sql-link.js';

/** Gives jobs to a SQL process, and starts one whenever there is none that can take them. */
export class SqlProcesses {
  /** The last takes new jobs. Any before it are finishing theirs. */
  readonly #links = new Set<SqlLink>();

  constructor(
    private readonly data: ProcessData,
    private readonly warn: (message: string) => void,
  ) {}

  start<Kind extends Job['kind']>(job: Job & { kind: Kind }): Exchange<Heads[Kind]> {
    const last = [...this.#links].at(-1);
    return (last?.isUsable ? last : this.#launch()).start<Kind>(job);
  }

  /** Fails the open jobs, and resolves when no process is left. */
  async end(error: FlightrecError): Promise<void> {
    for (const link of this.#links) link.end(error);
    await Promise.all([...this.#links].map((link) => link.exited));
  }

  #launch(): SqlLink {
    const link = new SqlLink(this.data, this.warn);
    this.#links.add(link);
    void link.exited.then(() => this.#links.delete(link));
    return link;
  }
}
