/** Every reason for which a call can fail. The names and their meanings are gRPC's. */
export const ERROR_CODES = [
  'ALREADY_EXISTS',
  'CANCELLED',
  'DATA_LOSS',
  'DEADLINE_EXCEEDED',
  'FAILED_PRECONDITION',
  'INTERNAL',
  'INVALID_ARGUMENT',
  'NOT_FOUND',
  'OUT_OF_RANGE',
  'PERMISSION_DENIED',
  'RESOURCE_EXHAUSTED',
  'UNAUTHENTICATED',
  'UNAVAILABLE',
  'UNIMPLEMENTED',
] as const;

export type ErrorCode = (typeof ERROR_CODES)[number];

/** The one error that flightrec throws. Only `UNAVAILABLE` is worth retrying unchanged. */
export class FlightrecError extends Error {
  override readonly name = 'FlightrecError';
  readonly code: ErrorCode;
  /** On `DATA_LOSS` from a forward read: the `afterSeq` that resumes behind the damage. */
  readonly afterSeq?: number;

  constructor(
    code: ErrorCode,
    message: string,
    options: { cause?: unknown; afterSeq?: number } = {},
  ) {
    super(message, 'cause' in options ? { cause: options.cause } : undefined);
    this.code = code;
    this.afterSeq = options.afterSeq;
  }
}

/** An error in a form that survives the trip to another thread. */
export interface PlainError {
  code: ErrorCode;
  message: string;
}

const SYSTEM_CODES: [pattern: RegExp, code: ErrorCode, advice: string][] = [
  [
    /^(ENOSPC|EDQUOT|SQLITE_FULL|SQLITE_IOERR_SHMSIZE)$/,
    'RESOURCE_EXHAUSTED',
    'Free some disk space.',
  ],
  [/^(EFBIG|ENOMEM|EMFILE|ENFILE)$/, 'RESOURCE_EXHAUSTED', "Raise the system's limit."],
  [/^(EACCES|EPERM|EROFS|SQLITE_READONLY)/, 'PERMISSION_DENIED', 'Check the permissions.'],
  [/^ENOENT$/, 'NOT_FOUND', 'Check the path.'],
  [/^(ENOTDIR|EISDIR|EEXIST)$/, 'FAILED_PRECONDITION', 'Check the path.'],
  [/^SQLITE_(CORRUPT|NOTADB)/, 'DATA_LOSS', 'Run `flightrec repair`.'],
  [/^(EIO|SQLITE_IOERR|SQLITE_BUSY)/, 'UNAVAILABLE', 'Check the disk.'],
];

/** Gives anything thrown a code. `doing` reads like "Cannot open ./data", and leads the message. */
export function toFlightrecError(error: unknown, doing?: string): FlightrecError {
  if (error instanceof FlightrecError) return error;
  const text = error instanceof Error ? error.message : String(error);
  const message = doing === undefined ? text : `${doing}: ${text}`;
  const systemCode = String((error as { code?: unknown } | null)?.code);
  const known = SYSTEM_CODES.find(([pattern]) => pattern.test(systemCode));
  return known
    ? new FlightrecError(known[1], `${message}. ${known[2]}`, { cause: error })
    : new FlightrecError('INTERNAL', message, { cause: error });
}

export function toPlainError(error: unknown, doing?: string): PlainError {
  const { code, message } = toFlightrecError(error, doing);
  return { code, message };
}

export function fromPlainError({ code, message }: PlainError): FlightrecError {
  return new FlightrecError(code, message);
}

export function invalid(message: string): FlightrecError {
  return new FlightrecError('INVALID_ARGUMENT', message);
}

/** Shows a caller's value inside a message: quoted, on one line and of bounded length. */
export function show(value: unknown): string {
  if (typeof value === 'string') {
    return JSON.stringify(value.length > 240 ? `${value.slice(0, 240)}…` : value);
  }
  if (typeof value !== 'object' || value === null) return String(value);
  return Array.isArray(value) ? 'a list' : 'an object';
}
