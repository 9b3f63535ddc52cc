import { batchesOf } from '../../formats/points/batches.js';
import type { BadLines } from '../../formats/points.js';
import type { Draft } from '../../formats/points/draft.js';
import { Fitter, newTarget, type Room, Verdict } from '../../formats/points/fitter.js';
import { FlightrecError } from '../../store/error.js';
import { describeStream, type StreamName } from '../../store/names.js';
import type { TableDefinition } from '../../table/types.js';
import { emptyBatch } from '../../table/write-plan.js';
import type { KeyedBatch, Tables, TableSender } from '../tables.js';
import type { Pace } from './pace.js';

/** What the shares of one request have in common. */
export interface Context {
  bad: BadLines;
  room: Room;
  pace: Pace;
  /** Once it is aborted, rows do not wait for space. */
  signal: AbortSignal;
}

/**
 * The rows that one request has for one table. They are fitted to the table, and their new columns
 * committed, in one turn of it. A column keeps its type, so no racing write can then spoil them.
 */
export class TableShare {
  #verdicts: Verdict[];
  #fitter: Fitter | undefined;
  #sender: TableSender | undefined;

  constructor(
    readonly name: StreamName,
    drafts: Draft[],
    private readonly context: Context,
  ) {
    this.#verdicts = drafts.map((draft) => new Verdict(draft, context.bad));
  }

  get isOpen(): boolean {
    return this.#sender !== undefined;
  }

  get written(): number {
    return this.#sender?.written ?? 0;
  }

  open(tables: Tables): void {
    try {
      this.#sender = tables.openSender(this.name, { growsKey: true, signal: this.context.signal });
    } catch (error) {
      this.#refuseFor(error);
    }
  }

  /** Refuses every line that is not refused yet. */
  refuse(cause: string): void {
    for (const verdict of this.#verdicts.splice(0)) {
      verdict.draft.lines.forEach((_, row) => verdict.refuse(row, () => cause));
    }
  }

  /** Its turn is in line by the time it returns. The table changes only if `mayChange` then agrees. */
  async fit(mayChange: () => Promise<boolean>): Promise<void> {
    try {
      await this.#sender?.appendInTurn(async (table) => {
        const growth = await this.#fit(table);
        return (await mayChange()) ? growth : undefined;
      });
    } catch (error) {
      this.#refuseFor(error);
    }
  }

  /** Resolves when the good rows are written. */
  async write(): Promise<void> {
    const [sender, fitter] = [this.#sender, this.#fitter];
    if (!sender || !fitter) return;
    let written: Promise<void> | undefined;
    for (const verdict of this.#verdicts) {
      await this.context.pace.breathe();
      for (const { batch } of batchesOf(verdict, fitter)) {
        written = sender.append(batch);
        // `ready` reports a refusal, and a failure reaches the last append too.
        written.catch(() => undefined);
        await sender.ready();
        await this.context.pace.breathe();
      }
    }
    await written;
  }

  async close(waitsForDisk: boolean): Promise<void> {
    if (waitsForDisk) await this.#sender?.close();
    else this.#sender?.leave();
  }

  /** Resolves to a batch without rows that makes or grows the table, if the good lines need that. */
  async #fit(table: TableDefinition | undefined): Promise<KeyedBatch | undefined> {
    const { bad, room, pace } = this.context;
    const drafts = this.#verdicts.map(({ draft }) => draft);
    const target = table ?? newTarget(drafts.find(({ isKeyed }) => !isKeyed) ?? drafts[0]);
    const { time } = target;
    if (time === null) {
      this.refuse(
        `${describeStream(this.name)} is a look-up table, with no time column. Use INSERT.`,
      );
      return undefined;
    }
    const fitter = (this.#fitter = new Fitter({ ...target, time }, room));
    this.#verdicts = [];
    for (const draft of drafts) {
      await pace.breathe();
      this.#verdicts.push(fitter.fit(draft, bad));
    }
    const changes = table
      ? fitter.columns.length > table.columns.length
      : this.#verdicts.some(({ isBad }) => !isBad || isBad.includes(0));
    if (!changes) return undefined;
    return { batch: emptyBatch(fitter.columns), key: fitter.key ? [...fitter.key] : undefined };
  }

  /** What is wrong with the table's name is wrong with its lines, and not with the request. */
  #refuseFor(error: unknown): void {
    if (!(error instanceof FlightrecError) || error.code !== 'INVALID_ARGUMENT') throw error;
    this.refuse(error.message);
    this.#sender?.leave();
    this.#sender = undefined;
  }
}
