/**
 * Says what a failed request means and what to do. The SDK's error is never kept as the cause, since
 * a server may echo the access key and the signed request in it.
 */
import { FlightrecError, toFlightrecError } from '../../store/error.js';
import type { ErrorCode } from '../../store/error.js';

const CREDENTIALS = 'Check AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or the profile or role.';
const REGION = 'Check the S3 region and endpoint.';
const LATER = 'It may work later. If not, check the S3 endpoint and the server.';

const BY_NAME: [pattern: RegExp, code: ErrorCode, advice: string][] = [
  [/^NoSuchBucket$/, 'FAILED_PRECONDITION', 'Create the bucket, or check its name.'],
  [/^RequestTimeTooSkewed$/, 'FAILED_PRECONDITION', "Set this machine's clock."],
  [/Redirect$|^AuthorizationHeaderMalformed$|^IllegalLocation/, 'FAILED_PRECONDITION', REGION],
  [/^(InvalidAccessKeyId|SignatureDoesNotMatch|\w+Token)$/, 'PERMISSION_DENIED', CREDENTIALS],
  [/^InvalidObjectState$/, 'FAILED_PRECONDITION', 'Restore the object from cold storage.'],
  [/Quota|StorageFull/, 'RESOURCE_EXHAUSTED', 'Free some space in the bucket.'],
  [
    /^(RequestTimeout|SlowDown|OperationAborted|ConditionalRequestConflict|NoSuchUpload)$/,
    'UNAVAILABLE',
    LATER,
  ],
  // The bytes changed or ended on their way.
  [/^(BadDigest|XAmzContentSHA256Mismatch|IncompleteBody)$/, 'UNAVAILABLE', LATER],
];

const DISK_CODES = /^(ENOSPC|EDQUOT|EFBIG|EIO|EROFS|ENOENT|EMFILE|ENFILE)$/;
const TLS_CODES = /CERT|SELF_SIGNED|UNABLE_TO_VERIFY|^EPROTO$|^ERR_SSL/;

/** Undefined if no answer came. */
export function statusOf(error: unknown): number | undefined {
  return (error as { $metadata?: { httpStatusCode?: number } } | null)?.$metadata?.httpStatusCode;
}

export function isNoSuchKey(error: unknown): boolean {
  return error instanceof Error && error.name === 'NoSuchKey';
}

/** `doing` reads like "Cannot read s3://bucket/key". */
export function fromS3Error(error: unknown, doing: string): FlightrecError {
  if (!(error instanceof Error) || error instanceof FlightrecError) {
    return toFlightrecError(error, doing);
  }
  const fail = (code: ErrorCode, cause: string, advice: string): FlightrecError =>
    new FlightrecError(code, `${doing}: ${cause}. ${advice}`);
  if (/^(Credentials|Token)ProviderError$/.test(error.name)) {
    return fail('PERMISSION_DENIED', 'no AWS credentials were found', CREDENTIALS);
  }
  const status = statusOf(error);
  if (status === undefined || status < 300) {
    const { code = '' } = error as NodeJS.ErrnoException;
    if (DISK_CODES.test(code)) return toFlightrecError(error, doing);
    const cause = (error.message.split('\n', 1).join() || code).replace(/\.$/, '');
    return TLS_CODES.test(code)
      ? fail('FAILED_PRECONDITION', cause, "Check the endpoint's scheme, and NODE_EXTRA_CA_CERTS.")
      : fail('UNAVAILABLE', cause, LATER);
  }

  // An answer that is not S3's XML has no name of its own.
  const name = /^(Error|SyntaxError|Unknown.*)$/.test(error.name) ? '' : ` ${error.name}`;
  const cause = `the server answered ${status}${name}`;
  const known = BY_NAME.find(([pattern]) => pattern.test(error.name));
  if (known) return fail(known[1], cause, known[2]);
  if (status === 401 || status === 403) {
    const advice = 'The credentials must be allowed to list, get, put and delete objects there.';
    return fail('PERMISSION_DENIED', cause, advice);
  }
  const mayPass = [408, 409, 429].includes(status) || (status >= 500 && status !== 501);
  return mayPass ? fail('UNAVAILABLE', cause, LATER) : fail('FAILED_PRECONDITION', cause, REGION);
}
