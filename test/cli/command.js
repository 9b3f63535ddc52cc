/** Runs the built command as a user does: a real process, in a folder of its own. */
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { tempDirectory } from '../support/temp.js';
import { until } from '../support/wait.js';

export const MAIN = fileURLToPath(import.meta.resolve('#dist/cli/main.js'));
export const SMALL = { size: '2MiB', blockSize: '64KiB' };

/** Node cannot open a terminal. Python can, and building the addon needs it anyway. */
const ON_TERMINAL = 'import pty, sys; sys.exit(pty.spawn(sys.argv[1:]) >> 8)';

/**
 * Starts a process that the test's end kills. `stdout` and `stderr` grow as it runs. Standard input
 * ends after `input`, or stays open if that is null.
 */
export function launch(t, command, args, { cwd, env, input = '' } = {}) {
  const inherited = Object.entries(process.env).filter(([name]) => !name.startsWith('FLIGHTREC_'));
  const child = spawn(command, args, { cwd, env: { ...Object.fromEntries(inherited), ...env } });
  const chunks = { stdout: [], stderr: [] };
  for (const name of ['stdout', 'stderr']) child[name].on('data', (c) => chunks[name].push(c));
  // A command that fails early leaves its input unread.
  child.stdin.on('error', () => undefined);
  if (input !== null) child.stdin.end(input);

  const running = {
    child,
    get bytes() {
      return Buffer.concat(chunks.stdout);
    },
    get stdout() {
      return this.bytes.toString();
    },
    get stderr() {
      return Buffer.concat(chunks.stderr).toString();
    },
    ended: once(child, 'close').then(([code, signal]) => {
      const { bytes, stdout, stderr } = running;
      return { code, signal, bytes, stdout, stderr };
    }),
    stop(signal = 'SIGTERM') {
      child.kill(signal);
      return running.ended;
    },
  };
  t.teardown(() => {
    // A grandchild may hold the pipes open, and `ended` would wait for it.
    for (const stream of child.stdio) stream.destroy();
    return running.stop('SIGKILL');
  });
  return running;
}

/** Resolves to the URL that a starting server prints. */
export function listening(server, timeoutMs) {
  return until(() => {
    const { exitCode, signalCode } = server.child;
    if ((exitCode ?? signalCode) !== null) throw new Error(`The server ended: ${server.stderr}`);
    return /^flightrec listening on (\S+)\n/m.exec(server.stdout)?.[1];
  }, timeoutMs);
}

/** A working folder whose flightrec.toml keeps stores small. A command is a list, or plain words. */
export function workspace(t) {
  const cwd = tempDirectory(t);
  const words = (command) => (Array.isArray(command) ? command : command.split(' '));
  const shell = {
    path: (...parts) => join(cwd, ...parts),
    write: (name, contents) => writeFileSync(join(cwd, name), contents),
    start: (command, options) =>
      launch(t, process.execPath, [MAIN, ...words(command)], { cwd, ...options }),
    run: (command, options) => shell.start(command, options).ended,

    /** Asserts success with nothing on standard error, and resolves to standard output. */
    async ok(command, options) {
      const { code, stdout, stderr } = await shell.run(command, options);
      t.deepEqual({ code, stderr }, { code: 0, stderr: '' }, String(command));
      return stdout;
    },
    json: async (command) => JSON.parse(await shell.ok([...words(command), '--json'])),
    async frames(command) {
      const lines = (await shell.ok([...words(command), '--json'])).split('\n').slice(0, -1);
      return lines.map((line) => JSON.parse(line));
    },

    /** Asserts a failure of one line that matches `pattern`. */
    async fails(command, pattern, { code = 1, ...options } = {}) {
      const result = await shell.run(command, options);
      t.regex(result.stderr, /^flightrec: [^\n]+\n$/, String(command));
      t.regex(result.stderr, pattern);
      t.is(result.code, code, String(command));
      return result;
    },

    /** What is written to its standard input is typed, and `stdout` is all that the terminal receives. */
    startOnTerminal(command, options) {
      const args = ['-c', ON_TERMINAL, process.execPath, MAIN, ...words(command)];
      return launch(t, 'python3', args, { cwd, input: null, ...options });
    },
    onTerminal: async (command) => (await shell.startOnTerminal(command).ended).stdout,

    async serve(flags = [], options = {}) {
      const server = shell.start(['serve', '--port', '0', ...words(flags)], options);
      return Object.assign(server, { url: await listening(server) });
    },
  };
  shell.write('flightrec.toml', `size = "${SMALL.size}"\nblock_size = "${SMALL.blockSize}"\n`);
  return shell;
}
