/**
 * Takes a fresh clone to a working build: `node scripts/build.js [STEP...]`, all steps by default.
 * A step does nothing unless its output is stale.
 */
import { spawnSync } from 'node:child_process';
import { chmodSync, readFileSync, rmSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { exists, filesIn, fingerprint, readStamp, writeStamp } from './stamp.js';
import { announce, nodeGyp, npm, ROOT, run } from './toolchain.js';

function packagesOf(lockFile) {
  return exists(lockFile) ? JSON.parse(readFileSync(join(ROOT, lockFile), 'utf8')).packages : {};
}

function hasLockedPackages() {
  // npm writes this list last, so an interrupted install does not pass for a whole one.
  const installed = packagesOf('node_modules/.package-lock.json');
  return Object.entries(packagesOf('package-lock.json')).every(
    ([path, { version, optional }]) =>
      path === '' || optional || (installed[path]?.version === version && exists(path)),
  );
}

/** In a process of its own, since a binary made for another Node can crash the one that loads it. */
function sqliteLoads() {
  const probe = "new (require('better-sqlite3'))(':memory:')";
  return spawnSync(process.execPath, ['-e', probe], { cwd: ROOT }).status === 0;
}

function dependencies() {
  if (!hasLockedPackages()) {
    announce('installing dependencies. If SQLite has to be compiled, this takes a few minutes.');
    npm(['install', '--no-save', '--include=dev', '--no-audit', '--no-fund']);
  }
  if (!sqliteLoads()) {
    announce(`building better-sqlite3 for Node ${process.versions.node}.`);
    npm(['rebuild', 'better-sqlite3', '--ignore-scripts=false']);
  }
}

function addon() {
  const runtime = `${process.platform} ${process.arch} ABI ${process.versions.modules}\n`;
  const stamp = runtime + fingerprint(['binding.gyp', 'native']);
  const previous = readStamp('build/.stamp');
  if (previous === stamp && exists('build/Release/flightrec.node')) return;
  announce('compiling the addon.');
  // make compares times, so it misses a Node that was replaced in place by another release.
  const commands = previous.startsWith(runtime) ? ['configure', 'build'] : ['rebuild'];
  nodeGyp([...commands, '--loglevel=error']);
  writeStamp('build/.stamp', stamp);
}

function typescript() {
  const outputs = filesIn('src')
    .filter((file) => file.endsWith('.ts') && !file.endsWith('.d.ts'))
    .map((file) => `dist${file.slice('src'.length, -'.ts'.length)}`)
    .flatMap((stem) => [`${stem}.js`, `${stem}.d.ts`]);
  const sources = fingerprint(['src', 'tsconfig.json', 'package-lock.json']);
  // The outputs count too: a plain `tsc` may since have built them from other sources.
  const stamp = () => sources + fingerprint(outputs);
  if (readStamp('dist/.stamp') === stamp()) return;
  const complete = outputs.every(exists);
  announce('compiling TypeScript.');
  // tsc neither notices a missing output nor removes that of a deleted source.
  const kept = new Set(complete ? [...outputs, join('dist', '.tsbuildinfo')] : outputs);
  for (const file of filesIn('dist')) if (!kept.has(file)) rmSync(join(ROOT, file));
  run(process.execPath, [createRequire(import.meta.url).resolve('typescript/bin/tsc')]);
  chmodSync(join(ROOT, 'dist/cli/main.js'), 0o755);
  writeStamp('dist/.stamp', stamp());
}

const STEPS = { dependencies, addon, typescript };
const named = process.argv.slice(2);
for (const name of named.length > 0 ? named : Object.keys(STEPS)) STEPS[name]();
