/** Opens what a command works on: a server, or a store's folder. */
import type { Command } from 'commander';
import type { Coordinator } from '../coordinator/coordinator.js';
import type { Client } from '../flight/client.js';
import { urlOf } from '../server/address.js';
import { loadConfiguration } from '../server/configuration.js';
import { DEFAULT_DATA, DEFAULT_HOST, DEFAULT_PORT } from '../server/settings.js';
import { pick, READING_KEYS, type Settings, WRITING_KEYS } from '../server/settings.js';
import { FlightrecError } from '../store/error.js';
import { describeFailure, withAdvice } from './failure.js';
import { notify } from './output.js';

export type Target = Settings & { data: string };

/** A read works beside a writing process. Only `create` makes a store where there is none. */
export type Access = 'read' | 'write' | 'create';

export async function targetOf(command: Command): Promise<Target> {
  const { settings } = await loadConfiguration(command.opts());
  return { data: DEFAULT_DATA, ...settings };
}

export async function storeExists(data: string): Promise<boolean> {
  const { Store } = await import('../store/store.js');
  return Store.exists(data);
}

async function openFolder(target: Target, access: Access): Promise<Coordinator> {
  const { data } = target;
  // A reader has no store of its own.
  if (access !== 'create' && target.role !== 'reader' && !(await storeExists(data))) {
    throw new FlightrecError(
      'NOT_FOUND',
      `There is no store in ${data}. Name its folder with --data, or a server with --url.`,
    );
  }
  const { Coordinator } = await import('../coordinator/coordinator.js');
  const onWarning = (message: string): void => notify(describeFailure(message));
  const options =
    access === 'read'
      ? { ...pick(target, READING_KEYS), readOnly: true }
      : pick(target, WRITING_KEYS);
  try {
    return await Coordinator.open(data, { ...options, onWarning });
  } catch (error) {
    if (!isLockedOut(error)) throw error;
    const url = urlOf(target.host ?? DEFAULT_HOST, target.port ?? DEFAULT_PORT);
    throw withAdvice(error, `To go through a server, pass its address, as in --url ${url}.`);
  }
}

/** The code alone does not tell a held lock from a wrong block size or a foreign folder. */
function isLockedOut(error: unknown): boolean {
  return (
    error instanceof FlightrecError &&
    error.code === 'FAILED_PRECONDITION' &&
    error.message.includes('already open for writing')
  );
}

async function openServer(url: string): Promise<Client> {
  const { Client } = await import('../flight/client.js');
  return new Client(url);
}

export function openRecorder(target: Target, access: Access): Promise<Coordinator | Client> {
  return target.url === undefined ? openFolder(target, access) : openServer(target.url);
}

/** Runs `work`, and closes the recorder however that ends. */
export async function withRecorder<T>(
  target: Target,
  access: Access,
  work: (recorder: Coordinator | Client) => Promise<T>,
): Promise<T> {
  return closing(await openRecorder(target, access), work);
}

/** When both fail, the failure of `work` is the cause, and is the one that is thrown. */
export async function closing<R extends { close(): Promise<void> }, T>(
  resource: R,
  work: (resource: R) => Promise<T>,
): Promise<T> {
  let result: T;
  try {
    result = await work(resource);
  } catch (error) {
    await resource.close().catch(() => undefined);
    throw error;
  }
  await resource.close();
  return result;
}
