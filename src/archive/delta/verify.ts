/** Finds what is wrong with a table, while other writers go on changing it. */
import { toFlightrecError } from '../../store/error.js';
import { mapInParallel } from '../objects/in-parallel.js';
import { MissingObject } from '../objects/object-store.js';
import type { FileRef, ObjectStore } from '../objects/object-store.js';
import type { AddFile, Snapshot } from './actions.js';

const PARALLEL_CHECKS = 4;

export interface Verified {
  files: number;
  problems: string[];
}

interface Table {
  refresh(): Promise<Snapshot>;
  fileRef(add: AddFile): FileRef;
}

export async function verifyTable(
  table: Table,
  objects: ObjectStore,
  loadAfresh: () => Promise<Snapshot>,
): Promise<Verified> {
  let files: AddFile[];
  try {
    files = [...(await loadAfresh()).files.values()];
  } catch (error) {
    return { files: 0, problems: [problemOf(error)] };
  }
  const problems = await mapInParallel(files, PARALLEL_CHECKS, async (add) => {
    try {
      await objects.verify(table.fileRef(add));
      return [];
    } catch (error) {
      const wasReplaced =
        error instanceof MissingObject && !(await table.refresh()).files.has(add.path);
      return wasReplaced ? [] : [problemOf(error)];
    }
  });
  return { files: files.length, problems: problems.flat() };
}

/** Trouble that says nothing about the table, such as an outage, is thrown on. */
function problemOf(error: unknown): string {
  if (error instanceof MissingObject) return `${error.message}. Restore it from a backup.`;
  const { code, message } = toFlightrecError(error);
  if (code === 'DATA_LOSS' || code === 'FAILED_PRECONDITION') return message;
  throw error;
}
