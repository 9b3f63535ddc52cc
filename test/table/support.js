import { batchOfRows, rowsOf } from '#dist/arrow/values.js';
import { Engine } from '#dist/store/engine.js';
import { END_OF_TIME, MIN_TIME } from '#dist/store/time.js';
import { findTable } from '#dist/table/catalog.js';
import { RingScan } from '#dist/table/ring-scan.js';
import { openCoordinator as openAny } from '../coordinator/support.js';
import { range } from '../support/payloads.js';

/** Its rows stay in the ring, which is where these tests look for them. */
export function openCoordinator(t, { seams, ...options } = {}, directory = undefined) {
  return openAny(t, { ...options, seams: { ...seams, holdsRows: true } }, directory);
}

export const ALL_TIME = { from: MIN_TIME, to: END_OF_TIME };

export const named = (name, database = 'default') => ({ database, name });

export const field = (name, kind) => ({ name, type: typeof kind === 'string' ? { kind } : kind });

export const batch = (rows) => batchOfRows(rows);

/** Rows whose values follow from their time, so any reader can check them. */
export function readings(from, to, width = 10) {
  return range(from, to).map((n) => ({ time: BigInt(n), text: `${n};`.padEnd(width, 'x') }));
}

/** About as many such rows fill one of the tests' blocks. */
export const WIDE = 1000;
export const WIDE_ROWS_PER_BLOCK = 56;

/** Looks at a store as another process would. */
export function withView(directory, look) {
  const engine = new Engine(directory, { readOnly: true, onWarning: () => {} });
  try {
    return look(engine.view);
  } finally {
    engine.release();
  }
}

export function openView(t, directory) {
  const engine = new Engine(directory, { readOnly: true });
  t.teardown(() => engine.release());
  return engine.view;
}

export function scanOf(view, name, bounds = ALL_TIME, seqs = undefined) {
  const table = findTable(view, typeof name === 'string' ? named(name) : name);
  const scan = new RingScan(view, table, bounds, seqs);
  return { table, scan, rows: () => [...scan.read([...table.columns.keys()])].flatMap(rowsOf) };
}

export function storedRows(directory, name) {
  return withView(directory, (view) => scanOf(view, name).rows());
}

/** `name TYPE` for each column. */
export async function columnsOf(coordinator, name) {
  const table = (await coordinator.tables()).find((table) => table.name === name);
  return table?.columns.map(({ name, type }) => `${name} ${type}`);
}

export async function tableNames(coordinator) {
  return (await coordinator.tables()).map(({ database, name }) => `${database}/${name}`);
}

/** Lets a test ask whether a promise has settled, and keeps its rejection from going unhandled. */
export function watch(promise) {
  const settle = () => (promise.isSettled = true);
  promise.isSettled = false;
  promise.then(settle, settle);
  return promise;
}

const url = (path) => JSON.stringify(new URL(path, import.meta.url).href);

/** Gives a child's script `Coordinator` and `readings`. */
export const TABLE_PRELUDE = `
  const { Coordinator } = await import(${url('../../dist/coordinator/coordinator.js')});
  const { readings } = await import(${url('./support.js')});
`;
