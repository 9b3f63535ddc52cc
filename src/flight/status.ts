/** The one mapping between `FlightrecError` and gRPC's status, in both directions. */
import { Metadata, status, type StatusObject } from '@grpc/grpc-js';
import { ERROR_CODES, FlightrecError } from '../store/error.js';
import { AFTER_SEQ_TRAILER } from './protocol.js';

/** Clients refuse trailers over 8 KiB, and percent-encoding makes up to 9 bytes of a character. */
const MAX_DETAILS_LENGTH = 800;

export function toStatus({ code, message, afterSeq }: FlightrecError): StatusObject {
  const metadata = new Metadata();
  if (afterSeq !== undefined) metadata.set(AFTER_SEQ_TRAILER, String(afterSeq));
  // grpc-js throws, outside any handler, when it percent-encodes half a surrogate pair.
  const details = message.slice(0, MAX_DETAILS_LENGTH).toWellFormed();
  return { code: status[code], details, metadata };
}

export function fromStatus({ code, details, metadata }: StatusObject): FlightrecError {
  const afterSeq = metadata.get(AFTER_SEQ_TRAILER).at(0);
  return new FlightrecError(
    ERROR_CODES.find((name) => status[name] === code) ?? 'INTERNAL',
    details,
    {
      afterSeq: afterSeq === undefined ? undefined : Number(afterSeq),
    },
  );
}
