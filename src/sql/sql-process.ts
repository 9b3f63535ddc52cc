/**
 * The entry point of the process that runs DuckDB. It attaches to the store as a reader, so nothing
 * that it does, dying included, can delay a writer or change a stored byte.
 */
import type { Column } from '../arrow/types.js';
import { Engine } from '../store/engine.js';
import { FlightrecError, invalid, toFlightrecError, toPlainError } from '../store/error.js';
import { Database } from './duckdb/database.js';
import { outOfMemory } from './duckdb/errors.js';
import type { Session } from './duckdb/session.js';
import { describe, run } from './execute.js';
import { listKeywords } from './keywords.js';
import { guardMemory } from './memory-guard.js';
import { BATCHES_AHEAD, type Job, type ProcessData, type Reply, type Request } from './messages.js';
import { pack } from './packing.js';
import { Planner } from './planner.js';
import { Resolver } from './sources/resolver.js';

interface Running {
  controller: AbortController;
  /** How many more batches may be sent. */
  credit: number;
  wake?: () => void;
}

const { directory, limits } = JSON.parse(process.argv[2]) as ProcessData;
const running = new Map<number, Running>();
const opening = Database.open(limits);
const setBusy = guardMemory(limits.queryMemory, () => giveUp(outOfMemory(limits.queryMemory)));
let engine: Engine | undefined;

function send(reply: Reply): void {
  if (process.connected) process.send?.(reply);
}

function giveUp(error: unknown): void {
  send({ id: 0, fatal: toPlainError(error, 'The SQL engine failed') });
}

/** A column comes out of a message at any address, and its values are read as wide numbers. */
function aligned(column: Column): Column {
  return {
    ...column,
    values: new Uint8Array(column.values),
    children: column.children?.map(aligned),
  };
}

async function perform(id: number, job: Job, session: Session, state: Running): Promise<void> {
  const { sandbox } = await opening;
  if (job.kind === 'keywords') {
    send({ id, head: await listKeywords(session, sandbox) });
    return;
  }
  const { statement } = job;
  if (statement.parameters)
    statement.parameters.columns = statement.parameters.columns.map(aligned);
  // The coordinator has told of any damage already.
  engine ??= new Engine(directory, { readOnly: true, onWarning: () => undefined });
  const planner = new Planner(session, new Resolver(engine.view, statement.database), sandbox);
  if (job.kind === 'describe') {
    send({ id, head: await describe(planner, statement) });
    return;
  }
  const outcome = await run(planner, statement);
  send({ id, head: { fields: outcome.fields, change: outcome.change } });
  const { signal } = state.controller;
  for await (const batch of pack(outcome.batches())) {
    while (state.credit === 0 && !signal.aborted)
      await new Promise<void>((go) => (state.wake = go));
    signal.throwIfAborted();
    state.credit--;
    send({ id, batch });
  }
}

function failureOf(thrown: unknown): FlightrecError {
  const isTooDeep = thrown instanceof RangeError && thrown.message.includes('call stack');
  return isTooDeep ? invalid('The query is nested too deeply.') : toFlightrecError(thrown);
}

async function start(id: number, job: Job): Promise<void> {
  const state: Running = { controller: new AbortController(), credit: BATCHES_AHEAD };
  running.set(id, state);
  setBusy(true);
  const session = await (await opening).session(state.controller.signal);
  const failure = await perform(id, job, session, state).then(() => undefined, failureOf);
  send({ id, end: { error: failure && toPlainError(failure) } });
  // After an internal error DuckDB may refuse all further work.
  if (failure?.code === 'INTERNAL') await session.checkHealth();
  await session.close();
  running.delete(id);
  setBusy(running.size > 0);
}

process.on('message', (request: Request) => {
  if ('statement' in request || request.kind === 'keywords') {
    start(request.id, request).catch(giveUp);
    return;
  }
  const state = running.get(request.id);
  if (!state) return;
  if (request.kind === 'more') state.credit++;
  else state.controller.abort(new FlightrecError('CANCELLED', 'The query was cancelled.'));
  state.wake?.();
});

// An orderly exit would wait for DuckDB's threads, and there is nothing here to save.
const die = (): boolean => process.kill(process.pid, 'SIGKILL');
process.on('disconnect', die).on('error', die);
if (!process.connected) die();
// A terminal or a service manager signals the whole group. The coordinator decides when this ends.
for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => undefined);
opening.catch(giveUp);
