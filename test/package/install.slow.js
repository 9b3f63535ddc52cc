import { existsSync, mkdirSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import test from 'ava';
import { compilerEnvironment, ROOT } from '../../scripts/toolchain.js';
import { launch, listening } from '../cli/command.js';
import { tempDirectory } from '../support/temp.js';
import { copyProject, freshEnvironment } from './fresh-copy.js';

const SMALL_STORE = ['--port', '0', '--size', '1MiB', '--block-size', '64KiB'];
const INSTALL_TIMEOUT_MS = 14 * 60_000;

const CONSUMER = `
import { Client, Coordinator, FlightrecError, serve, Store } from 'flightrec';
import type { ErrorCode, Frame, Recorder, ServeOptions, Server, StoreOptions } from 'flightrec';

const options: StoreOptions = { size: '1MiB', blockSize: '64KiB' };
const store = Store.open('./embedded', options);
const writer = store.writer('door');
const seq: number = writer.append(1n, new Uint8Array([7]));
writer.close();
store.close();

const coordinator: Recorder = await Coordinator.open('./embedded');
const [{ frames }] = await coordinator.streams();
await coordinator.write('cpu', [{ time: 1n, load: 0.5 }]);
await coordinator.archive();
const [{ load }] = await (await coordinator.sql('SELECT load FROM cpu, door')).toArray();
await coordinator.close();

const serveOptions: ServeOptions = { data: './embedded', port: 0 };
const server: Server = await serve(serveOptions);
const client = new Client(server.url);
const read: Frame[] = [];
for await (const frame of client.read('door')) read.push(frame);
let code: ErrorCode | undefined;
await client.stream('absent').catch((error: unknown) => {
  if (error instanceof FlightrecError) code = error.code;
});
await client.close();
await server.close();
console.log(seq, frames, read[0].data[0], code, load);

// Never called. It compiles only if the types are real, and have not decayed to any.
export function misuse(): void {
  // @ts-expect-error A time is a bigint.
  writer.append('now', new Uint8Array());
}
`;

async function succeed(t, command, args, options) {
  const { code, stdout, stderr } = await launch(t, command, args, options).ended;
  t.is(code, 0, stdout + stderr);
  return stdout;
}

/** Installs `source` as the one dependency of a new project, and uses all that it offers. */
async function installAndUse(t, source) {
  const cwd = join(tempDirectory(t), 'a consumer');
  mkdirSync(cwd);
  writeFileSync(join(cwd, 'package.json'), '{ "type": "module", "private": true }');
  // npm builds better-sqlite3 before any script of ours runs, so it must be told of the headers.
  const env = { ...compilerEnvironment(), ...freshEnvironment() };
  await succeed(t, 'npm', ['install', source], { cwd, env });

  const bin = join(cwd, 'node_modules/.bin/flightrec');
  const server = launch(t, bin, ['serve', ...SMALL_STORE], { cwd });
  const url = await listening(server);
  await succeed(t, bin, ['put', 'notes', '--url', url], { cwd, input: 'hello' });
  t.is(await succeed(t, bin, ['get', 'notes', '--raw', '--url', url], { cwd }), 'hello');
  t.is((await server.stop()).code, 0);

  writeFileSync(join(cwd, 'main.ts'), CONSUMER);
  const tsc = join(ROOT, 'node_modules/typescript/bin/tsc');
  const strict = '--strict --skipLibCheck false --module nodenext --target es2022'.split(' ');
  await succeed(t, process.execPath, [tsc, ...strict, 'main.ts'], { cwd });
  t.is(await succeed(t, process.execPath, ['main.js'], { cwd }), '0 1 7 NOT_FOUND 0.5\n');
  return readdirSync(join(cwd, 'node_modules/flightrec'));
}

test('installed from a tarball, the command serves and the library works, with types', async (t) => {
  const folder = tempDirectory(t);
  await succeed(t, 'npm', ['pack', '--pack-destination', folder], { cwd: ROOT });
  const installed = await installAndUse(t, join(folder, readdirSync(folder)[0]));
  t.true(installed.includes('LICENSE'));
  t.false(installed.includes('test'));
});

test('installed from a git URL, the command serves and the library works, with types', async (t) => {
  await installAndUse(t, `git+${pathToFileURL(copyProject(tempDirectory(t)))}`);
});

test('npm start alone takes a fresh clone to a server, and redoes only what is stale', async (t) => {
  const cwd = copyProject(tempDirectory(t));
  // Headers that are configured but wrong must lose to those of the running Node.
  const env = { ...freshEnvironment(), npm_config_nodedir: join(cwd, 'no-headers') };
  async function startAndStop() {
    const npm = launch(t, 'npm', ['start', '--', ...SMALL_STORE], { cwd, env });
    await listening(npm, INSTALL_TIMEOUT_MS);
    const { code, stderr } = await npm.stop();
    t.is(code, 0, stderr);
    t.regex(stderr, /"msg":"stopped"/);
    return stderr.match(/(?<=^flightrec: )\w+ [\w -]+/gm) ?? [];
  }

  const everything = ['installing dependencies', 'compiling the addon', 'compiling TypeScript'];
  t.deepEqual(await startAndStop(), everything);
  t.deepEqual(await startAndStop(), []);

  rmSync(join(cwd, 'build/Release/flightrec.node'));
  t.deepEqual(await startAndStop(), ['compiling the addon']);

  writeFileSync(join(cwd, 'src/cli/added.ts'), 'export const added = 1;\n');
  writeFileSync(join(cwd, 'dist/cli/removed.js'), '');
  t.deepEqual(await startAndStop(), ['compiling TypeScript']);
  t.true(existsSync(join(cwd, 'dist/cli/added.js')));
  t.false(existsSync(join(cwd, 'dist/cli/removed.js')));
});
