/** Plain HTTP against the servers of the Flight tests, since the two share a port. */
import { execFile } from 'node:child_process';
import { once } from 'node:events';
import { request } from 'node:http';
import { connect } from 'node:net';
import { promisify } from 'node:util';
import { HOST } from '../flight/support/harness.js';

export { HOST, record, shareServer, startServer, stored } from '../flight/support/harness.js';

export function urlOf({ server }) {
  return `http://${HOST}:${server.port}`;
}

/** Starts a request on a connection of its own. `line` reads like "GET /ping". */
export function begin({ server }, line, headers = {}) {
  const [method, path] = line.split(' ');
  const options = { host: HOST, port: server.port, method, path, headers, agent: false };
  return request(options).on('error', () => {});
}

/** `isWhole` says whether the body came to its proper end. */
export async function replyOf(response) {
  const chunks = [];
  response.on('data', (chunk) => chunks.push(chunk)).on('error', () => {});
  await new Promise((resolve) => response.once('close', resolve));
  const bytes = Buffer.concat(chunks);
  const { statusCode: status, headers, complete: isWhole } = response;
  const isJson = isWhole && bytes.length > 0 && headers['content-type'] === 'application/json';
  const json = isJson ? JSON.parse(bytes) : undefined;
  return { status, headers, isWhole, bytes, text: bytes.toString(), json };
}

export async function answerTo(sent) {
  const [response] = await once(sent, 'response');
  return replyOf(response);
}

/** A body that is neither text nor bytes goes as JSON. */
export function ask(shared, line, body, headers) {
  const isPlain = body === undefined || typeof body === 'string' || body instanceof Uint8Array;
  const sent = begin(shared, line, { connection: 'keep-alive', ...headers });
  sent.end(isPlain ? body : JSON.stringify(body));
  return answerTo(sent).finally(() => sent.destroy());
}

export async function rows(shared, database, sql) {
  const { json } = await ask(shared, 'POST /api/v1/query', { sql, database });
  return json.data ?? json;
}

/** A socket, and all that it has received once it closes. */
export function rawSocket(t, { server }) {
  const socket = connect({ host: HOST, port: server.port, noDelay: true }).on('error', () => {});
  t.teardown(() => socket.destroy());
  let text = '';
  socket.on('data', (chunk) => (text += chunk));
  return { socket, closed: new Promise((resolve) => socket.once('close', () => resolve(text))) };
}

export async function curl(...flags) {
  const all = ['--silent', '--show-error', '--noproxy', '*', ...flags];
  return (await promisify(execFile)('curl', all, { encoding: 'buffer' })).stdout;
}
