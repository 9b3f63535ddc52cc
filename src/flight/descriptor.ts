/** What a descriptor or a ticket names. */
import type { Coordinator } from '../coordinator/coordinator.js';
import { FlightrecError, invalid } from '../store/error.js';
import { checkStreamName, describeStream, type StreamName } from '../store/names.js';
import type { TableDefinition } from '../table/types.js';
import type { AnyCall } from './call.js';
import type { FlightDescriptor } from './protocol.js';

/** The stream that a descriptor names. A database in the path outranks the one in the headers. */
export function streamOf(descriptor: FlightDescriptor | undefined, database?: string): StreamName {
  const path = descriptor?.type === 'PATH' ? (descriptor.path ?? []) : [];
  if (path.length === 1) return checkStreamName(path[0], database);
  if (path.length === 2) return checkStreamName(path[1], path[0]);
  throw invalid('The descriptor must be a path: [name] or [database, name].');
}

/** The table that a read means by a name. Undefined if it means a frame stream. */
export async function tableNamed(
  { kind }: AnyCall,
  name: StreamName,
  coordinator: Coordinator,
): Promise<TableDefinition | undefined> {
  const table = kind === 'stream' ? undefined : await coordinator.archiver.tableNamed(name);
  if (table || kind !== 'table') return table;
  throw new FlightrecError('NOT_FOUND', `There is no table ${describeStream(name)}.`);
}
