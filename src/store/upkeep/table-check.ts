/** Damage to tables that no checksum shows: blocks that are missing, and lost definitions. */
import type { Catalog } from '../catalog/catalog.js';
import type { StreamRow } from '../catalog/schema.js';
import type { BlockIndex } from '../live/block-index.js';
import { DEFAULT_DATABASE, describeStream, type StreamName, tableIdOf } from '../names.js';
import { describeSeqs } from '../read/gaps.js';
import { type Seqs, unrecordedLosses } from '../read/losses.js';
import type { Damage } from '../types.js';

/** Whose a block is, for a report. */
export interface Owner {
  fields: Pick<Damage, 'database' | 'stream' | 'table'>;
  text: string;
}

export interface TableLoss {
  stream: StreamRow;
  /** Undefined if it is the definition that is lost, and with it the meaning of every block. */
  seqs?: Seqs;
  damage: Damage;
}

/** Returns a function that names a stream's owner, by the rows that the catalog has now. */
export function ownersIn(catalog: Catalog): (stream: StreamName) => Owner {
  const databases = new Map(catalog.tables.salvage().map((row) => [row.id, row.database]));
  return (stream) => {
    const { name } = stream;
    const id = tableIdOf(stream);
    if (id === undefined) {
      return { fields: { database: stream.database, stream: name }, text: describeStream(stream) };
    }
    const database = databases.get(id);
    const text = `table ${describeStream({ database: database ?? DEFAULT_DATABASE, name })}`;
    return { fields: { database, table: name }, text };
  };
}

/** It can run beside a writer: rows are read before blocks, and blocks before a drop or release. */
export function findTableLosses(catalog: Catalog, index: BlockIndex): TableLoss[] {
  const ownerOf = ownersIn(catalog);
  return catalog.streams.select().flatMap((stream): TableLoss[] => {
    const id = tableIdOf(stream);
    if (id === undefined) return [];
    index.refresh();
    const { refs } = index.stream(stream.id);
    const fromSeq = catalog.archivedRow(id).releasedSeq;
    const all = { fromSeq, toSeq: Math.max(stream.nextSeq, refs.at(-1)?.endSeq ?? 0) };
    const losses = unrecordedLosses(catalog, stream.id, refs, all);
    const table = catalog.tables.select('id = ?', id).at(0);
    const { fields, text } = ownerOf(stream);
    if (!table && catalog.findStream(stream)) {
      const message = `The definition of the ${text} is lost, so none of its rows can be read.`;
      return [{ stream, damage: { part: 'catalog', ...fields, message } }];
    }
    if (!table || table.dropped) return [];
    return losses.map((seqs) => {
      const message = `The ${text} has lost the blocks that held ${describeSeqs(seqs)}.`;
      return { stream, seqs, damage: { part: 'frames', ...fields, ...seqs, message } };
    });
  });
}
