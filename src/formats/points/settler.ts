import { foldCase } from '../../store/names.js';
import { BadLines, type Parsed, type TableRows } from '../points.js';
import { batchesOf } from './batches.js';
import { differInCase } from './collector.js';
import type { Drafts } from './draft.js';
import { Fitter, newTarget, UNLIMITED } from './fitter.js';

/** Fits drafts where there is no store to ask: each table is what its earlier lines have made it. */
export class Settler {
  readonly #tables = new Map<string, { name: string; fitter: Fitter }>();

  settle({ drafts, ...refusals }: Drafts): Parsed {
    const bad = new BadLines(refusals);
    const tables: TableRows[] = [];
    for (const draft of drafts) {
      const key = `${draft.database ?? ''}/${foldCase(draft.table)}`;
      let known = this.#tables.get(key);
      if (!known) {
        known = { name: draft.table, fitter: new Fitter(newTarget(draft), UNLIMITED) };
        this.#tables.set(key, known);
      }
      const { name, fitter } = known;
      if (name === draft.table) {
        for (const rows of batchesOf(fitter.fit(draft, bad), fitter)) tables.push(rows);
      } else {
        for (const line of draft.lines)
          bad.add(line, () => differInCase(name, draft.table, 'tables'));
      }
    }
    return { tables, ...bad.take() };
  }
}
