/**
 * Preloaded into every process and thread of a server. While the file `$TRIPWIRE/armed` exists it
 * notes each step in `$TRIPWIRE/steps`, and at the step that the file names it kills them all.
 *
 * A step is a change to a file, a commit or flush of the store, or the start or end of an archive job.
 */
import { ChildProcess } from 'node:child_process';
import fs from 'node:fs';
import { join } from 'node:path';
import { realDisk } from '#dist/store/disk.js';

const [ARMED, STEPS, BUSY] = ['armed', 'steps', 'busy'].map((name) =>
  join(process.env.TRIPWIRE, name),
);
const { appendFileSync, readFileSync, rmSync, writeFileSync } = fs;

function step(label) {
  let armed;
  try {
    armed = JSON.parse(readFileSync(ARMED, 'utf8'));
  } catch {
    return;
  }
  // An append is atomic, so the file puts the steps of all processes in one order.
  appendFileSync(STEPS, `${label}\n`);
  if (label !== armed.label) return;
  const steps = readFileSync(STEPS, 'utf8').split('\n');
  if (steps.filter((step) => step === label).length < armed.nth) return;
  process.kill(-armed.group, 'SIGKILL');
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0);
}

function kindOf(path) {
  if (path.includes('.scratch')) return 'scratch file';
  if (path.includes('checkpoint')) return 'checkpoint';
  if (path.includes('_delta_log')) return 'log';
  return path.endsWith('.parquet') ? 'data file' : 'folder';
}

for (const name of ['writeFile', 'mkdir', 'link', 'rename', 'unlink', 'rm', 'rmdir']) {
  const original = fs.promises[name];
  fs.promises[name] = async (...args) => {
    const result = await original(...args);
    const target = String(args[name === 'link' || name === 'rename' ? 1 : 0]);
    const changedNothing = name === 'mkdir' && args[1]?.recursive && result === undefined;
    if (!changedNothing) step(`${name} ${kindOf(target)}`);
    return result;
  };
}

const { commit, flush } = realDisk;
realDisk.commit = (database, durable, work) => {
  commit(database, durable, work);
  step('catalog commit');
};
realDisk.flush = (ring, extents) => {
  flush(ring, extents);
  step('ring flush');
};

/** The archive's open jobs. The file `$TRIPWIRE/busy` is there while it has any. */
const jobs = new Set();
const { spawn } = ChildProcess.prototype;
ChildProcess.prototype.spawn = function (options) {
  const result = spawn.call(this, options);
  const { send } = this;
  const names = new Map();
  this.send = (message, ...rest) => {
    if (message.task) {
      names.set(message.id, message.task.name);
      jobs.add(`${this.pid} ${message.id}`);
      writeFileSync(BUSY, '');
      step(`before ${message.task.name}`);
    }
    return send.call(this, message, ...rest);
  };
  this.on('message', ({ id, end }) => {
    if (!end || !jobs.delete(`${this.pid} ${id}`)) return;
    step(`after ${names.get(id)}`);
    if (jobs.size === 0) rmSync(BUSY);
  });
  return result;
};
