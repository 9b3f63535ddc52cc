/** The AWS SDK's client, set up so that any compatible server works and none can hang it. */
import { IncomingMessage } from 'node:http';
import { S3Client } from '@aws-sdk/client-s3';
import { invalid, show } from '../../store/error.js';
import type { ArchiveLocation } from '../settings.js';
import { isPlainKey } from './keys.js';

export interface S3Timing {
  connectMs: number;
  /** How long a connection may carry nothing, in either direction, while a request is open. */
  idleMs: number;
}

export const DEFAULT_TIMING: S3Timing = { connectMs: 5000, idleMs: 20_000 };
export const ATTEMPTS = 3;
/** Above what the callers' own limits add up to, as a wait for a socket counts as connecting. */
const MAX_SOCKETS = 256;

export interface BucketAddress {
  bucket: string;
  /** Empty, or ends in `/`. */
  prefix: string;
}

export function parseBucketUrl(url: string): BucketAddress {
  const [, bucket = '', path = ''] = /^s3:\/\/([\w.-]+)(?:\/(.*?))?\/*$/.exec(url) ?? [];
  if (bucket !== '' && (path === '' || isPlainKey(path))) {
    return { bucket, prefix: path === '' ? '' : `${path}/` };
  }
  const shown = show(url.replace(/\/\/.*@/, '//…@'));
  throw invalid(`An archive in S3 is written s3://bucket or s3://bucket/prefix, not ${shown}.`);
}

function variable(name: string): string | undefined {
  return process.env[name] === '' ? undefined : process.env[name];
}

/** Undefined for AWS itself. */
export function endpointOf({ s3Endpoint }: ArchiveLocation): string | undefined {
  const text = s3Endpoint ?? variable('AWS_ENDPOINT_URL_S3') ?? variable('AWS_ENDPOINT_URL');
  if (text === undefined) return undefined;
  const url = URL.canParse(text) ? new URL(text) : undefined;
  if (url && /^https?:$/.test(url.protocol) && url.username + url.password + url.search === '') {
    return text;
  }
  // The text is not shown, as it may hold a password.
  throw invalid(
    'The S3 endpoint is a URL such as https://host:9000, with no user, password or query. ' +
      'Credentials go in AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY.',
  );
}

export function createS3Client(location: ArchiveLocation, timing: S3Timing): S3Client {
  const endpoint = endpointOf(location);
  // Its notice about later releases and Node 20 would land in the middle of the server's log.
  process.env.AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED ??= 'true';
  const agent = { keepAlive: true, maxSockets: MAX_SOCKETS };
  const client = new S3Client({
    endpoint,
    region:
      location.s3Region ?? variable('AWS_REGION') ?? variable('AWS_DEFAULT_REGION') ?? 'us-east-1',
    followRegionRedirects: true,
    forcePathStyle: location.s3PathStyle ?? endpoint !== undefined,
    maxAttempts: ATTEMPTS,
    // Many compatible servers refuse the SDK's own checksums. The signature covers each upload's
    // SHA-256, and downloads are checked against the log.
    requestChecksumCalculation: 'WHEN_REQUIRED',
    responseChecksumValidation: 'WHEN_REQUIRED',
    requestHandler: {
      connectionTimeout: timing.connectMs,
      socketTimeout: timing.idleMs,
      httpAgent: agent,
      httpsAgent: agent,
    },
  });
  // The SDK's timer is not always running once the headers have come, and a body can stall too.
  client.middlewareStack.add(
    (next) => async (args) => {
      const result = await next(args);
      const { body } = result.response as { body?: unknown };
      if (body instanceof IncomingMessage && !body.complete) {
        body.setTimeout(timing.idleMs, () => body.destroy(stalled(timing.idleMs)));
      }
      return result;
    },
    { step: 'deserialize', priority: 'low', name: 'bodyTimeout' },
  );
  return client;
}

function stalled(idleMs: number): Error {
  const error = new Error(`the answer stalled for ${idleMs} ms`);
  return Object.assign(error, { name: 'TimeoutError' });
}
