/** Runs npm and node-gyp for the Node that runs this script. It needs no installed package. */
import { spawnSync } from 'node:child_process';
import { existsSync, readFileSync, realpathSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';

export const ROOT = fileURLToPath(new URL('..', import.meta.url));

/** The folder above the running Node's `include/node`, if that has this very version's headers. */
function ownHeaders() {
  const prefix = dirname(dirname(realpathSync(process.execPath)));
  const header = join(prefix, 'include', 'node', 'node_version.h');
  if (!existsSync(header)) return undefined;
  const text = readFileSync(header, 'utf8');
  const version = ['MAJOR', 'MINOR', 'PATCH']
    .map((part) => new RegExp(`#define NODE_${part}_VERSION (\\d+)`).exec(text)?.[1])
    .join('.');
  return version === process.versions.node ? prefix : undefined;
}

/** Points node-gyp at the local headers, which it would otherwise download. */
export function compilerEnvironment() {
  const nodedir = ownHeaders();
  // Older releases of node-gyp read only the first name. In newer ones the second outranks it.
  const headers = nodedir && {
    npm_config_nodedir: nodedir,
    npm_package_config_node_gyp_nodedir: nodedir,
  };
  return { JOBS: 'max', ...process.env, ...headers };
}

export function announce(message) {
  console.error(`flightrec: ${message}`);
}

/** Ends this process if the command fails. Standard output is left to what runs after the build. */
export function run(command, args, { advice = '', ...options } = {}) {
  const { status, error } = spawnSync(command, args, {
    cwd: ROOT,
    env: compilerEnvironment(),
    stdio: ['ignore', 2, 2],
    ...options,
  });
  if (status === 0) return;
  announce(`${[command, ...args].join(' ')} failed${error ? `: ${error.message}` : ''}. ${advice}`);
  process.exit(status ?? 1);
}

/** npm names its own script and node-gyp's in the environment. Otherwise both are on the PATH. */
function runTool(name, script, args, options) {
  if (script?.endsWith('.js')) run(process.execPath, [script, ...args], options);
  else run(name, args, { shell: process.platform === 'win32', ...options });
}

const advice =
  'Building needs a C++ compiler, make and Python 3 (Debian: build-essential python3).';

export function npm(args, options) {
  const script = process.env.npm_execpath;
  runTool('npm', script?.endsWith('npm-cli.js') ? script : undefined, args, { advice, ...options });
}

export function nodeGyp(args) {
  runTool('node-gyp', process.env.npm_config_node_gyp, args, { advice });
}
