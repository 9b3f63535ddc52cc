/** Starts servers, and reads what Linux counts about a process. */
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { fileURLToPath } from 'node:url';

export const here = (path) => fileURLToPath(new URL(path, import.meta.url));

/** Resolves once the server has printed a line that ends with its port. */
export async function startServer(command, args) {
  const child = spawn(command, args.map(String), { stdio: ['ignore', 'pipe', 'inherit'] });
  const exited = once(child, 'exit');
  process.on('exit', () => child.kill());
  const failed = exited.then(() => Promise.reject(new Error(`${command} ended`)));
  const [line] = await Promise.race([
    once(createInterface({ input: child.stdout }), 'line'),
    failed,
  ]);
  const port = Number(/\d+$/.exec(line)[0]);
  return {
    port,
    url: `grpc://127.0.0.1:${port}`,
    pid: child.pid,
    stop: () => (child.kill(), exited),
  };
}

export function startFlightrec({ directory, ringBytes }) {
  const settings = [
    '--data',
    join(directory, 'data'),
    '--size',
    ringBytes,
    '--port',
    0,
    '--log-level',
    'error',
  ];
  return startServer(process.execPath, [here('../dist/cli/main.js'), 'serve', ...settings]);
}

export function procField(pid, file, name) {
  return Number(
    new RegExp(`^${name}:\\s*(\\d+)`, 'm').exec(readFileSync(`/proc/${pid}/${file}`, 'utf8'))[1],
  );
}

/** Memory that is the process's own, which leaves out the ring's pages in the page cache. */
export function ownMegabytes(pid) {
  return (procField(pid, 'status', 'RssAnon') * 1024) / 1e6;
}

export function processorSeconds(pid) {
  const nanoseconds = (thread) =>
    Number(readFileSync(`/proc/${pid}/task/${thread}/schedstat`, 'utf8').split(' ')[0]);
  return (
    readdirSync(`/proc/${pid}/task`).reduce((sum, thread) => sum + nanoseconds(thread), 0) / 1e9
  );
}
