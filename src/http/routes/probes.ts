/** What load balancers and InfluxDB's clients ask before anything else. */
import { z } from 'zod';
import { FlightrecError } from '../../store/error.js';
import { JSON_TYPE, jsonReply, route, type Route } from '../route.js';
import { VERSION } from '../version.js';

const PROBE = z.object({ name: z.string(), status: z.string(), version: z.string() });

/** `status` is the word that InfluxDB 2's clients expect of this route. */
function probe(url: string, status: string, summary: string): Route {
  return route({
    method: 'GET',
    url,
    summary,
    outcomes: { 200: { description: 'All is well', content: { [JSON_TYPE]: PROBE } } },
    handle({ coordinator }) {
      const { ok, error = '' } = coordinator.health();
      if (!ok) throw new FlightrecError('UNAVAILABLE', error);
      return jsonReply(`${JSON.stringify({ name: 'flightrec', status, version: VERSION })}\n`);
    },
  });
}

export const PROBE_ROUTES = [
  probe('/health', 'pass', 'Tells whether the store is healthy'),
  probe('/ready', 'ready', 'Tells whether the server should be sent requests'),
  route({
    method: 'GET',
    url: '/ping',
    summary: 'Answers as long as the server runs, healthy or not',
    outcomes: {
      204: { description: 'It runs', headers: { 'X-Influxdb-Version': "flightrec's version" } },
    },
    handle: () => ({ status: 204 }),
  }),
];
