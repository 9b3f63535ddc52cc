/** `flightrec serve` with the tripwire in it, in a process group of its own. */
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, readFileSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Client } from 'flightrec';
import { listening, MAIN } from '../cli/command.js';

const FLAGS = ['--port', '0', '--size', '16MiB', '--block-size', '64KiB', '--max-shards', '1'];

export class WiredServer {
  stdout = '';
  stderr = '';
  #directory;

  static async start(directory) {
    const server = new WiredServer(directory);
    try {
      server.client = new Client(await listening(server));
    } catch (error) {
      await server.kill();
      throw error;
    }
    return server;
  }

  constructor(directory) {
    this.#directory = directory;
    this.disarm();
    rmSync(join(directory, 'busy'), { force: true });
    const inherited = Object.entries(process.env).filter(
      ([name]) => !name.startsWith('FLIGHTREC_'),
    );
    const env = {
      ...Object.fromEntries(inherited),
      NODE_OPTIONS: `--import=${import.meta.resolve('./tripwire.js')}`,
      TRIPWIRE: directory,
    };
    const options = { cwd: directory, env, detached: true };
    this.child = spawn(process.execPath, [MAIN, 'serve', ...FLAGS], options);
    for (const name of ['stdout', 'stderr']) this.child[name].on('data', (c) => (this[name] += c));
    // The children share its standard error, so this waits for them too.
    this.ended = once(this.child, 'close');
  }

  get isAlive() {
    return (this.child.exitCode ?? this.child.signalCode) === null;
  }

  get isIdle() {
    return !existsSync(join(this.#directory, 'busy'));
  }

  /** Since `arm`. Each is counted among its own kind, so unrelated work shifts few of them. */
  get steps() {
    const labels = readFileSync(join(this.#directory, 'steps'), 'utf8').split('\n').slice(0, -1);
    const counts = {};
    return labels.map((label) => ({ label, nth: (counts[label] = (counts[label] ?? 0) + 1) }));
  }

  /** Counts steps from now on, and dies at `step` if one is given. */
  arm(step) {
    const path = (name) => join(this.#directory, name);
    writeFileSync(path('steps'), '');
    writeFileSync(path('arming'), JSON.stringify({ group: this.child.pid, ...step }));
    renameSync(path('arming'), path('armed'));
  }

  disarm() {
    rmSync(join(this.#directory, 'armed'), { force: true });
  }

  async kill() {
    if (this.isAlive) process.kill(-this.child.pid, 'SIGKILL');
    await this.ended;
    await this.client?.close();
  }
}
