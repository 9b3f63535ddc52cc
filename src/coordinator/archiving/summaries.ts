/**
 * What is known of each table's archive. The catalog keeps the last summary, so that a listing needs
 * neither a process nor S3. But the archive may have been moved or restored since, so only a summary
 * that this coordinator has seen for itself may release a block.
 */
import { isDeepStrictEqual } from 'node:util';
import type { ArchiveSummary } from '../../archive/jobs.js';
import type { Engine } from '../../store/engine.js';

const NOTHING: ArchiveSummary = {
  ...{ archivedSeq: 0, files: 0, rows: 0, bytes: 0, minTime: null, maxTime: null },
  ...{ needsCompaction: false, needsTidying: false },
};

function encode(summary: ArchiveSummary): string {
  return JSON.stringify(summary, (_, value: unknown) =>
    typeof value === 'bigint' ? String(value) : value,
  );
}

function decode(json: string): ArchiveSummary {
  return JSON.parse(json, (_, value: unknown) =>
    typeof value === 'string' ? BigInt(value) : value,
  ) as ArchiveSummary;
}

export class Summaries {
  /** By the table's id. */
  readonly #seen = new Map<string, ArchiveSummary>();

  constructor(private readonly engine: Engine) {}

  seen(id: string): ArchiveSummary | undefined {
    return this.#seen.get(id);
  }

  known(id: string): ArchiveSummary {
    const { view, isWritable } = this.engine;
    const seen = this.#seen.get(id);
    if (seen && isWritable) return seen;
    view.refresh();
    const { summary } = view.query((catalog) => catalog.archivedRow(id));
    const stored = summary === null ? NOTHING : decode(summary);
    // The store's writer may have gone on since this reader looked.
    return seen && seen.archivedSeq >= stored.archivedSeq ? seen : stored;
  }

  isNews(id: string, summary: ArchiveSummary): boolean {
    return !isDeepStrictEqual(this.#seen.get(id), summary);
  }

  async record(id: string, summary: ArchiveSummary): Promise<void> {
    const json = encode(summary);
    this.#seen.set(id, summary);
    if (this.engine.isWritable) {
      // It is only a copy, and a catalog that cannot be written shows in the store's health.
      await this.engine.writing.background.ask('noteArchive', id, json).catch(() => undefined);
    }
  }

  forget(id: string): void {
    this.#seen.delete(id);
  }
}
