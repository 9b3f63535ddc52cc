/** Serves a coordinator over HTTP/1.1, on sockets that the server's port hands over. */
import type { Socket } from 'node:net';
import Fastify, { type FastifyInstance } from 'fastify';
import type { Door } from '../operations/door.js';
import type { Services } from '../operations/services.js';
import { FlightrecError, invalid, show } from '../store/error.js';
import { Dispatcher, type Handler } from './dispatcher.js';
import { describingRoutes } from './openapi.js';
import type { HostRule } from './origin.js';
import type { Route } from './route.js';
import { ADMINISTRATION_ROUTES } from './routes/administration.js';
import { escapeStreamName, FRAME_ROUTES } from './routes/frames.js';
import { PROBE_ROUTES } from './routes/probes.js';
import { QUERY_ROUTES } from './routes/queries.js';
import { WRITE_ROUTES } from './routes/writes.js';
import { errorReply, RETRY_AFTER_SECONDS } from './status.js';

const API = [
  ...PROBE_ROUTES,
  ...WRITE_ROUTES,
  ...QUERY_ROUTES,
  ...FRAME_ROUTES,
  ...ADMINISTRATION_ROUTES,
];
const ROUTES = [...API, ...describingRoutes(API)];

const HEADERS_TIMEOUT_MS = 30_000;
/** For a request to arrive whole. Its answer may take longer. */
const REQUEST_TIMEOUT_MS = 300_000;
/** Above the 90 s after which Go's clients drop a connection, so that it is they who hang up. */
const IDLE_TIMEOUT_MS = 95_000;
/** Far above any name, so that the store refuses one that is too long, in its own words. */
const MAX_PATH_PARAMETER_LENGTH = 4096;

function routerPath({ url }: Route): string {
  return url.replace(/\{(\w+)\}/g, ':$1');
}

function unrouted(app: FastifyInstance, method: string, url: string): Handler {
  const [path] = url.split('?');
  const methods = [...new Set(ROUTES.map((route) => route.method))];
  const allowed = methods.filter((other) => app.findRoute({ method: other, url: path }) as unknown);
  return {
    url: path,
    handle() {
      if (allowed.length === 0) {
        const message = `There is no route ${show(path)}. /openapi.json lists them.`;
        throw new FlightrecError('NOT_FOUND', message);
      }
      const reply = errorReply(
        invalid(`${show(path)} takes ${allowed.join(' or ')}, not ${method}.`),
      );
      return { ...reply, status: 405, headers: { ...reply.headers, Allow: allowed.join(', ') } };
    },
  };
}

const MALFORMED_PATH: Handler = {
  url: '',
  handle() {
    throw invalid('The path is too long, or is not percent-encoded UTF-8. Write % as %25.');
  },
};

/** What the client still sends is dropped, since a reset could overtake the answer. */
function refuse(socket: Socket, reason: string): void {
  const body = errorReply(new FlightrecError('UNAVAILABLE', reason)).body as string;
  const head = [
    'HTTP/1.1 503 Service Unavailable',
    `Retry-After: ${RETRY_AFTER_SECONDS}`,
    'Content-Type: application/json',
    `Content-Length: ${Buffer.byteLength(body)}`,
    'Connection: close',
  ];
  socket.resume().end(`${head.join('\r\n')}\r\n\r\n${body}`);
}

export async function openHttp(services: Services, isOwnName: HostRule): Promise<Door> {
  const dispatcher = new Dispatcher(services, isOwnName);
  const app = Fastify({
    requestTimeout: REQUEST_TIMEOUT_MS,
    keepAliveTimeout: IDLE_TIMEOUT_MS,
    routerOptions: { ignoreTrailingSlash: true, maxParamLength: MAX_PATH_PARAMETER_LENGTH },
    rewriteUrl: ({ url = '/' }) => escapeStreamName(url),
    frameworkErrors: (_, request, reply) => dispatcher.dispatch(MALFORMED_PATH, request, reply),
  });
  // A route reads its own body, whatever the Content-Type, once the request has passed its checks.
  for (const method of ['POST', 'PUT', 'PATCH', 'DELETE', 'OPTIONS']) {
    app.addHttpMethod(method, { hasBody: false, overrideExisting: true });
  }
  for (const route of ROUTES) {
    app.route({
      method: route.method,
      url: routerPath(route),
      handler: (request, reply) => dispatcher.dispatch(route, request, reply),
    });
  }
  app.setNotFoundHandler((request, reply) => {
    dispatcher.dispatch(unrouted(app, request.method, request.url), request, reply);
  });
  await app.ready();

  const { server } = app;
  server.headersTimeout = HEADERS_TIMEOUT_MS;
  // "100 Continue" is sent when the body is wanted, so one that is refused is never uploaded.
  server.on('checkContinue', (request, response) => server.emit('request', request, response));
  // Node tracks connections, and so enforces its timeouts, only from this event on.
  server.emit('listening');
  return {
    accept(socket) {
      server.emit('connection', socket);
      socket.once('close', () => dispatcher.abandon(socket)).resume();
    },
    refuse,
    async drain() {
      await dispatcher.drain();
      server.closeIdleConnections();
    },
    close: () => void server.close(),
  };
}
