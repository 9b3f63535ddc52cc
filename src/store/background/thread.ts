/** The entry point of the keeper's thread, and of the flusher's. */
import { setImmediate } from 'node:timers/promises';
import { type MessagePort, parentPort, workerData } from 'node:worker_threads';
import { type Disk, loadDisk } from '../disk.js';
import { FlightrecError, toPlainError } from '../error.js';
import { Signal, Word } from '../live/control.js';
import { LiveTable } from '../live/live-table.js';
import { Ring } from '../ring.js';
import { Flusher } from '../write/flusher.js';
import { Rounds } from '../write/rounds.js';
import { invoke, type Reply, type Request, type ThreadData, ThreadState } from './messages.js';

const TICK_MS = 1000;
const WRITE_BEHIND_MS = 25;

const { store, diskModule, port } = workerData as ThreadData;
const live = new LiveTable(store.live);
const { control } = live;
const isStopping = (): boolean => control.load(Word.STOPPING) === 1;

function runFlusher(disk: Disk): void {
  const flusher = new Flusher(new Rounds(new Ring(store.ring), live, disk));
  const intervalMs = store.settings.syncIntervalMs;
  let [dueMs, behindMs, busyUntilMs] = [performance.now() + intervalMs, 0, 0];
  for (;;) {
    const seen = control.load(Signal.FLUSHER);
    if (isStopping() || control.failure()) return;
    const nowMs = performance.now();
    if (nowMs >= behindMs) {
      behindMs = nowMs + WRITE_BEHIND_MS;
      if (flusher.writeBehind()) busyUntilMs = nowMs + intervalMs;
    }
    const isDue = nowMs >= dueMs;
    if (isDue) dueMs = nowMs + intervalMs;
    flusher.flush(isDue);
    // A quiet store is not woken between rounds.
    const wakeMs = nowMs < busyUntilMs ? Math.min(dueMs, behindMs) : dueMs;
    control.wait(Signal.FLUSHER, seen, wakeMs - performance.now());
  }
}

async function runKeeper(disk: Disk, port: MessagePort): Promise<void> {
  // Loaded here, so that the flusher's thread does without SQLite.
  const { Keeper } = await import('../keeper/keeper.js');
  const keeper = new Keeper(store, disk, (warning) => parentPort?.postMessage(warning));

  async function answer({ id, method, arguments: args }: Request): Promise<void> {
    const reply: Reply = { id };
    try {
      const job = invoke(keeper, method, args);
      let turn = job.next();
      for (; !turn.done; turn = job.next()) await setImmediate();
      reply.result = turn.value;
    } catch (error) {
      reply.error = toPlainError(error);
    }
    if (method === 'close') control.store(Word.STOPPING, 1);
    port.postMessage(reply);
    control.raise(Signal.REPLY);
    control.raise(Signal.KEEPER);
  }

  port.on('message', (request: Request) => void answer(request));
  const timer = setInterval(() => {
    if (!isStopping()) keeper.tick();
    control.raise(Signal.KEEPER);
  }, TICK_MS);
  while (!isStopping()) {
    const seen = control.load(Signal.KEEPER);
    if (!keeper.step()) await control.waitAsync(Signal.KEEPER, seen);
    await setImmediate();
  }
  clearInterval(timer);
  port.unref();
}

const stateWord = port ? Word.KEEPER_THREAD : Word.FLUSHER_THREAD;

/** The opener may be blocked, so it hears of this through shared memory and not by an event. */
function leave(error?: unknown): void {
  if (!isStopping()) {
    const cause = error instanceof Error ? error.message : 'it was stopped';
    const role = port ? 'keeper' : 'flusher';
    control.fail(new FlightrecError('INTERNAL', `The store's ${role} thread failed: ${cause}`));
  }
  control.store(stateWord, ThreadState.GONE);
  control.raise(Signal.REPLY);
}

process.on('uncaughtExceptionMonitor', leave);
try {
  const disk = await loadDisk(diskModule);
  control.store(stateWord, ThreadState.RUNNING);
  if (port) await runKeeper(disk, port);
  else runFlusher(disk);
  leave();
} catch (error) {
  leave(error);
}
