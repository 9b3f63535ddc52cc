import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import test from 'ava';
import { launch, MAIN } from '../cli/command.js';
import { tempDirectory } from '../support/temp.js';

const ROOT = fileURLToPath(new URL('../..', import.meta.url));
const HEAVY = ['@duckdb', '@grpc', 'apache-arrow', 'better-sqlite3', 'pino'];

/** Which heavy packages a Node process loads. V8's coverage lists each script of each thread. */
async function heavyPackagesOf(t, args) {
  const coverage = tempDirectory(t);
  const options = { cwd: ROOT, env: { NODE_V8_COVERAGE: coverage } };
  const { code, stderr } = await launch(t, process.execPath, args, options).ended;
  t.is(code, 0, stderr);
  const urls = readdirSync(coverage)
    .flatMap((name) => JSON.parse(readFileSync(join(coverage, name), 'utf8')).result)
    .map(({ url }) => url);
  return HEAVY.filter((name) => urls.some((url) => url.includes(`/node_modules/${name}/`)));
}

function program(t, source) {
  const options = { size: '1MiB', blockSize: '64KiB' };
  const constants = `const [data, options] = ${JSON.stringify([tempDirectory(t), options])};`;
  return ['--input-type=module', '--eval', constants + source];
}

test('the package exports its five names and no others', async (t) => {
  const names = Object.keys(await import('flightrec'));
  t.deepEqual(names, ['Client', 'Coordinator', 'FlightrecError', 'Store', 'serve']);
});

test('a program that uses Store loads neither gRPC nor Arrow nor DuckDB', async (t) => {
  const source = `
    import { Store } from 'flightrec';
    const store = Store.open(data, options);
    store.writer('door').append(1n, new Uint8Array(1));
    store.close();`;
  t.deepEqual(await heavyPackagesOf(t, program(t, source)), ['better-sqlite3']);
});

test('a program that serves does load gRPC', async (t) => {
  const source = `
    import { serve } from 'flightrec';
    await (await serve({ data, port: 0, ...options })).close();`;
  t.true((await heavyPackagesOf(t, program(t, source))).includes('@grpc'));
});

test('the command loads no heavy package for help, and no gRPC for a folder', async (t) => {
  t.deepEqual(await heavyPackagesOf(t, [MAIN, '--help']), []);
  const folder = ['--data', tempDirectory(t)];
  const put = [MAIN, 'put', 'door', 'LICENSE', '--size=1MiB', '--block-size=64KiB', ...folder];
  t.deepEqual(await heavyPackagesOf(t, put), ['better-sqlite3']);
  t.deepEqual(await heavyPackagesOf(t, [MAIN, 'get', 'door', ...folder]), ['better-sqlite3']);
});
