import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { createInterface } from 'node:readline';

const url = (path) => JSON.stringify(new URL(path, import.meta.url).href);

/** Gives a script `Store`, the payload functions and its arguments as `args`. */
export const PRELUDE = `
  const { Store } = await import(${url('../../dist/store/store.js')});
  const { checkedSeqs, payload, record } = await import(${url('./payloads.js')});
`;

/** Runs a script in another process, which does not outlive the test. */
export function runScript(t, script, ...args) {
  const source = `${PRELUDE} const args = ${JSON.stringify(args)}; ${script}`;
  const child = spawn(process.execPath, ['--input-type=module', '--eval', source], {
    stdio: ['pipe', 'pipe', 'inherit'],
  });
  const exited = once(child, 'exit');
  const lines = createInterface({ input: child.stdout })[Symbol.asyncIterator]();
  async function kill() {
    child.kill('SIGKILL');
    await exited;
  }
  t.teardown(kill);
  return { child, exited, kill, nextLine: async () => (await lines.next()).value };
}

/** Ends a script with its store open, as a crash would. */
export const DIE = "process.kill(process.pid, 'SIGKILL');";
