/** A small S3 on loopback, in memory, that misbehaves on demand. It checks no signature. */
import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { buffer } from 'node:stream/consumers';

export const BUCKET = 'archive';
export const ACCESS_KEY = 'TESTACCESSKEY';
export const SECRET_KEY = 'test-secret-key';

/** With these the AWS SDK looks nowhere else for credentials or settings. */
export const S3_ENVIRONMENT = {
  AWS_ACCESS_KEY_ID: ACCESS_KEY,
  AWS_SECRET_ACCESS_KEY: SECRET_KEY,
  AWS_SESSION_TOKEN: '',
  AWS_PROFILE: '',
  AWS_EC2_METADATA_DISABLED: 'true',
  AWS_CONFIG_FILE: '/dev/null',
  AWS_SHARED_CREDENTIALS_FILE: '/dev/null',
};

const MIN_PART_BYTES = 5 * 1024 * 1024;

export class S3Server {
  /** By key: `{ bytes, modifiedMs }`. A test may change it, and it outlives `stop`. */
  objects = new Map();
  /** Unfinished multipart uploads. */
  uploads = new Map();
  /** `{ operation, key, host }`. The key of a `list` is its prefix. */
  requests = [];
  pageSize = 1000;
  honoursConditions = true;
  port = 0;
  #server;
  #faults = [];
  #held;

  /** Also puts `S3_ENVIRONMENT` in this process's environment, which children inherit. */
  static async start(t) {
    Object.assign(process.env, S3_ENVIRONMENT);
    const server = new S3Server();
    await server.restart();
    t?.teardown(() => server.stop());
    return server;
  }

  get endpoint() {
    return `http://127.0.0.1:${this.port}`;
  }

  /** An `ArchiveLocation`. */
  location(prefix = '') {
    return { url: `s3://${BUCKET}/${prefix}`, s3Endpoint: this.endpoint };
  }

  /** Listens again, on the same port. */
  async restart() {
    await this.stop();
    this.#server = createServer((request, response) => {
      this.#serve(request, response).catch(() => response.destroy());
    });
    this.#server.keepAliveTimeout = 0;
    await once(this.#server.listen(this.port, '127.0.0.1'), 'listening');
    this.port = this.#server.address().port;
  }

  /** Drops every connection and refuses new ones. */
  async stop() {
    const server = this.#server;
    this.#server = this.#held = undefined;
    if (!server) return;
    server.close();
    server.closeAllConnections();
    await once(server, 'close');
  }

  /** Takes requests and answers none until `resume`. */
  hang() {
    this.#held ??= [];
  }

  resume() {
    for (const release of this.#held ?? []) release();
    this.#held = undefined;
  }

  /**
   * Spoils the next `times` requests that match `operation` and `key` (a string or a RegExp).
   * `how` is one of:
   *
   * - 'error': answers `status`, with the error `code` or a `body` of its own, and does nothing
   * - 'reset': drops the connection, and does nothing
   * - 'lose-answer': does the work, and then drops the connection
   * - 'cut', 'stall': sends half of the body, and then drops the connection or goes silent
   * - 'flip': changes one bit of the body
   */
  fail(
    times,
    { operation, key, how = 'error', status = 503, code = 'ServiceUnavailable', body } = {},
  ) {
    const answer = body === undefined ? failure(status, code) : { status, body };
    this.#faults.push({ times, operation, key, how, answer });
  }

  /** Forgets the faults that are left. */
  heal() {
    this.#faults = [];
  }

  /** Operations: get, put, delete, list, start-upload, put-part, finish-upload, abort-upload. */
  count(operation, key) {
    return this.requests.filter((request) => matches({ operation, key }, request)).length;
  }

  async #serve(incoming, response) {
    const request = parse(incoming, await buffer(incoming));
    const { operation, key, host } = request;
    this.requests.push({ operation, key, host });
    if (this.#held) await new Promise((resolve) => this.#held.push(resolve));

    const fault = this.#faults.find((each) => each.times > 0 && matches(each, request));
    if (fault) fault.times--;
    const how = fault?.how;
    if (how === 'reset') return response.destroy();
    const answer = how === 'error' ? fault.answer : this.#answer(request);
    if (how === 'lose-answer') return response.destroy();

    const body = Buffer.from(answer.body ?? '');
    if (how === 'flip') body[body.length >> 1] ^= 1;
    response.writeHead(answer.status ?? 200, { etag: '"0"', 'content-length': body.length });
    if (how !== 'cut' && how !== 'stall') return response.end(body);
    response.write(body.subarray(0, body.length >> 1), () => how === 'cut' && response.destroy());
  }

  #answer({ operation, bucket, key, query, headers, bytes }) {
    if (bucket !== BUCKET) return failure(404, 'NoSuchBucket');
    const uploadId = query.get('uploadId');
    const parts = this.uploads.get(uploadId);
    if (uploadId !== null && !parts) return failure(404, 'NoSuchUpload');
    switch (operation) {
      case 'list':
        return { body: this.#list(query) };
      case 'get':
        return this.objects.has(key)
          ? { body: this.objects.get(key).bytes }
          : failure(404, 'NoSuchKey');
      case 'put':
        if (this.honoursConditions && headers['if-none-match'] === '*' && this.objects.has(key)) {
          return failure(412, 'PreconditionFailed');
        }
        this.objects.set(key, { bytes, modifiedMs: Date.now() });
        return {};
      case 'delete':
        this.objects.delete(key);
        return { status: 204 };
      case 'start-upload': {
        const id = randomUUID();
        this.uploads.set(id, []);
        return { body: tag('InitiateMultipartUploadResult', text('UploadId', id)) };
      }
      case 'put-part':
        parts[Number(query.get('partNumber')) - 1] = bytes;
        return {};
      case 'finish-upload':
        if (parts.slice(0, -1).some((part) => part.length < MIN_PART_BYTES)) {
          return failure(400, 'EntityTooSmall');
        }
        this.objects.set(key, { bytes: Buffer.concat(parts), modifiedMs: Date.now() });
        this.uploads.delete(uploadId);
        return { body: tag('CompleteMultipartUploadResult', text('Key', key)) };
      case 'abort-upload':
        this.uploads.delete(uploadId);
        return { status: 204 };
      default:
        return failure(501, 'NotImplemented');
    }
  }

  #list(query) {
    const prefix = query.get('prefix') ?? '';
    const after = query.get('continuation-token') ?? query.get('start-after') ?? '';
    const entryOf = (key) => {
      const slash = query.has('delimiter') ? key.indexOf('/', prefix.length) : -1;
      return slash < 0 ? key : key.slice(0, slash + 1);
    };
    const keys = [...this.objects.keys()].filter((key) => key.startsWith(prefix));
    const entries = [...new Set(keys.map(entryOf))].filter((entry) => compare(entry, after) > 0);
    const page = entries.sort(compare).slice(0, this.pageSize);
    const isTruncated = entries.length > page.length;
    const describe = (key) => {
      const object = this.objects.get(key);
      if (!object) return tag('CommonPrefixes', text('Prefix', key));
      const modified = text('LastModified', new Date(object.modifiedMs).toISOString());
      return tag('Contents', text('Key', key), text('Size', object.bytes.length), modified);
    };
    return tag(
      'ListBucketResult',
      text('IsTruncated', isTruncated),
      isTruncated ? text('NextContinuationToken', page.at(-1)) : '',
      ...page.map(describe),
    );
  }
}

function parse({ method, url, headers }, bytes) {
  const { pathname, searchParams: query } = new URL(url, 'http://s3');
  const { host } = headers;
  const path = decodeURIComponent(pathname).slice(1).split('/');
  const bucket = host.startsWith(`${BUCKET}.`) ? BUCKET : path.shift();
  const operations = query.has('uploadId')
    ? { PUT: 'put-part', POST: 'finish-upload', DELETE: 'abort-upload' }
    : {
        GET: query.has('list-type') ? 'list' : 'get',
        PUT: 'put',
        POST: query.has('uploads') ? 'start-upload' : undefined,
        DELETE: 'delete',
      };
  const operation = operations[method];
  const key = operation === 'list' ? (query.get('prefix') ?? '') : path.join('/');
  return { operation, bucket, key, host, query, headers, bytes };
}

function matches({ operation, key }, request) {
  if (operation !== undefined && operation !== request.operation) return false;
  return key instanceof RegExp ? key.test(request.key) : (key ?? request.key) === request.key;
}

/** Real servers echo parts of the request, so this one does too. */
function failure(status, code) {
  const message = text('Message', `${code} for ${ACCESS_KEY}`);
  return { status, body: tag('Error', text('Code', code), message) };
}

function compare(a, b) {
  return Buffer.compare(Buffer.from(a), Buffer.from(b));
}

function tag(name, ...children) {
  return `<${name}>${children.join('')}</${name}>`;
}

function text(name, value) {
  return tag(name, String(value).replaceAll('&', '&amp;').replaceAll('<', '&lt;'));
}
