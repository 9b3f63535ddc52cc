/** Keeps web pages from using the server through the browser of someone who can reach it. */
import type { IncomingHttpHeaders } from 'node:http';
import { FlightrecError, show } from '../store/error.js';

/** Whether a request may be addressed to this host name or address. */
export type HostRule = (name: string) => boolean;

const HOST = /^(?:\[([\da-f:.]+)\]|([^:[\]]+))(?::\d*)?$/i;

function denied(message: string): FlightrecError {
  return new FlightrecError('PERMISSION_DENIED', message);
}

export function checkOrigin({ host, origin }: IncomingHttpHeaders, isOwnName: HostRule): void {
  // A page can point its own name at 127.0.0.1, and is then of the same origin. A browser always
  // sends Host, so a request without one is not a page's.
  if (host !== undefined && !isOwnName(host.replace(HOST, '$1$2'))) {
    throw denied(
      `The server listens on loopback, and does not answer to the name ${show(host)}. Use ` +
        'localhost or 127.0.0.1, or have the proxy send one of them as Host.',
    );
  }
  if (origin === undefined) return;
  // Behind a proxy, the scheme may be either.
  const authority = /^https?:\/\/(.+)$/i.exec(origin)?.[1];
  if (authority === undefined || authority.toLowerCase() !== host?.toLowerCase()) {
    throw denied(`A page of another origin, ${show(origin)}, may not use this server.`);
  }
}
