import { invalid } from '../store/error.js';
import { checkStreamName, type StreamName } from '../store/names.js';
import type { FlightDescriptor } from './protocol.js';

/** The stream that a descriptor names. A database in the path outranks the one in the headers. */
export function streamOf(descriptor: FlightDescriptor | undefined, database?: string): StreamName {
  const path = descriptor?.type === 'PATH' ? (descriptor.path ?? []) : [];
  if (path.length === 1) return checkStreamName(path[0], database);
  if (path.length === 2) return checkStreamName(path[1], path[0]);
  throw invalid('The descriptor must be a path: [name] or [database, name].');
}
