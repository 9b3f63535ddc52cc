import { type ErrorCode, FlightrecError } from '../store/error.js';
import { formatSize } from '../store/units.js';

const CODES: Partial<Record<string, ErrorCode>> = {
  'Out of Range': 'OUT_OF_RANGE',
  Permission: 'PERMISSION_DENIED',
  INTERRUPT: 'CANCELLED',
  INTERNAL: 'INTERNAL',
  FATAL: 'INTERNAL',
};
const MAX_MESSAGE_LENGTH = 1000;

/** DuckDB could not read or write a file, which may have been replaced since it was named. */
export class FileTrouble extends FlightrecError {}

export function outOfMemory(limit: number): FlightrecError {
  return new FlightrecError(
    'RESOURCE_EXHAUSTED',
    `Queries need more than their memory limit of ${formatSize(limit)}. Narrow the time range, ` +
      'or raise queryMemory (--query-memory).',
  );
}

/** DuckDB's errors read "Binder Error: …", and go on to quote the rewritten query. */
export function fromDuckDb(error: unknown, memoryLimit: number): unknown {
  if (!(error instanceof Error) || error instanceof FlightrecError) return error;
  const match = /^(?:Failed to [\w ]+: )?([\w ]+?) Error: (.*)$/s.exec(error.message);
  if (!match) return error;
  const [, kind, detail] = match;
  if (kind === 'Out of Memory') return outOfMemory(memoryLimit);
  const text = detail
    .replace(/\n+(LINE \d+:|Stack Trace:).*$/s, '')
    .replace(/\s*\n\s*/g, ' ')
    .trim();
  const message = text.length > MAX_MESSAGE_LENGTH ? `${text.slice(0, MAX_MESSAGE_LENGTH)}…` : text;
  if (kind === 'IO') return new FileTrouble('UNAVAILABLE', message, { cause: error });
  return new FlightrecError(CODES[kind] ?? 'INVALID_ARGUMENT', message, { cause: error });
}
