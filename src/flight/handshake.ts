/**
 * Handshake. There is no authentication, so any credentials are taken. Clients that have some still
 * insist on a token in return, which they send with every later call.
 */
import type { Call } from './call.js';

const TOKEN = 'anonymous';

export async function handshake(call: Call<'Handshake'>): Promise<void> {
  // Some clients send no message, and wait for the headers.
  call.sendHeaders({ authorization: `Bearer ${TOKEN}` });
  while (await call.nextRequest()) await call.send({ payload: Buffer.from(TOKEN) });
}
