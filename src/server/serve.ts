/** Wires a store to its front doors. */
import { join, resolve } from 'node:path';
import {
  Coordinator,
  COORDINATOR_OPTION_KEYS,
  type CoordinatorOptions,
} from '../coordinator/coordinator.js';
import { type FlightrecError, toFlightrecError } from '../store/error.js';
import { checkKeys } from '../store/options.js';
import type { Size } from '../store/types.js';
import { isLoopback, urlOf } from './address.js';
import type { Doors } from './doors.js';
import { DEFAULT_DATA, DEFAULT_HOST, DEFAULT_PORT, SERVING_KEYS, SETTINGS } from './settings.js';
import type { Settings } from './settings.js';

export interface ServeOptions extends CoordinatorOptions {
  /** The store's folder; `./data` by default. */
  data?: string;
  /** `127.0.0.1` by default. There is no authentication, so any other address draws a warning. */
  host?: string;
  /** 8815 by default; 0 takes a free port. */
  port?: number;
  /** The largest Flight message or HTTP body that is accepted; `64MiB` by default. */
  maxMessageSize?: Size;
  /** 1,024 by default. */
  maxConnections?: number;
  /** Where backups that clients ask for are put; `backups` inside `data` by default. */
  backupDir?: string;
  /** Hears of a call's unexpected failure, which its client sees as `INTERNAL`. */
  onError?: (error: FlightrecError, call: string) => void;
}

export interface Server {
  /** Such as `grpc://127.0.0.1:8815`, with the real port. It serves HTTP too. */
  readonly url: string;
  readonly port: number;
  /** Stops listening, ends the open calls, flushes and releases the store. */
  close(): Promise<void>;
}

/** Separates the checked settings of the server from the options that the coordinator checks. */
function splitOptions(options: ServeOptions): [Settings, CoordinatorOptions] {
  checkKeys(options, [...SERVING_KEYS, ...COORDINATOR_OPTION_KEYS, 'onError']);
  const own: Record<string, unknown> = {};
  const store: Record<string, unknown> = {};
  for (const [name, value] of Object.entries(options)) {
    if (value === undefined || name === 'onError') continue;
    const key = SERVING_KEYS.find((key) => key === name);
    if (key === undefined) store[name] = value;
    else own[key] = SETTINGS[key].parse(value, key);
  }
  return [own, store];
}

/** Opens or creates the store, and serves it over Arrow Flight. It reads no variable or file. */
export async function serve(options: ServeOptions = {}): Promise<Server> {
  const [settings, storeOptions] = splitOptions(options);
  const { data = DEFAULT_DATA, host = DEFAULT_HOST, port = DEFAULT_PORT } = settings;
  const warn =
    options.onWarning ?? ((message: string) => process.emitWarning(message, 'FlightrecWarning'));
  if (!isLoopback(host)) {
    warn(
      `There is no authentication or encryption: whoever can reach ${host} can read, write and ` +
        'delete every stream. Use a trusted network, or listen on 127.0.0.1.',
    );
  }

  const { openDoors } = await import('./doors.js');
  const coordinator = await Coordinator.open(data, storeOptions);
  coordinator.watchHealth(({ error }) =>
    warn(error === undefined ? 'The store is healthy again.' : `The store is unhealthy. ${error}`),
  );
  let doors: Doors;
  try {
    doors = await openDoors(coordinator, {
      host,
      port,
      maxMessageSize: settings.maxMessageSize,
      maxConnections: settings.maxConnections,
      backupDirectory: resolve(settings.backupDir ?? join(data, 'backups')),
      onError: options.onError,
    });
  } catch (error) {
    await coordinator.close();
    throw toFlightrecError(error, `Cannot listen on ${urlOf(host, port)}`);
  }

  async function shutDown(): Promise<void> {
    try {
      await doors.close();
    } finally {
      await coordinator.close();
    }
  }
  let closing: Promise<void> | undefined;
  return {
    url: urlOf(host, doors.port),
    port: doors.port,
    close: () => (closing ??= shutDown()),
  };
}
