/** Runs `npm test` on Node 24, in a copy, since the addons are built for one Node at a time. */
import { execFileSync } from 'node:child_process';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { delimiter, join } from 'node:path';
import { copyProject, freshEnvironment } from './fresh-copy.js';

const directory = mkdtempSync(join(tmpdir(), 'flightrec-node24-'));
try {
  const env = { ...process.env, ...freshEnvironment() };
  const runtime = join(directory, 'runtime');
  const name = `node-${process.platform}-${process.arch}`;
  execFileSync('npm', ['install', '--prefix', runtime, `${name}@24`], { env, stdio: 'inherit' });

  env.PATH = join(runtime, 'node_modules', name, 'bin') + delimiter + env.PATH;
  const version = execFileSync('node', ['--version'], { env, encoding: 'utf8' }).trim();
  if (!version.startsWith('v24.')) throw new Error(`Expected Node 24, but found ${version}.`);
  console.log(`Testing on Node ${version}`);
  const cwd = copyProject(join(directory, 'flightrec'));
  execFileSync('npm', ['test', '--', ...process.argv.slice(2)], { cwd, env, stdio: 'inherit' });
} finally {
  rmSync(directory, { recursive: true, force: true });
}
