/** Installs the peers that are not npm packages, into a Python environment of their own. */
import { execFileSync } from 'node:child_process';
import * as fs from 'node:fs';
import { fileURLToPath } from 'node:url';

const path = (relative) => fileURLToPath(new URL(relative, import.meta.url));
const HOME = path('../node_modules/.cache/flightrec-bench');
export const PYTHON = `${HOME}/bin/python`;
export const NANOTS_DRIVER = `${HOME}/nanots-driver.so`;

export function installPeers() {
  const run = (command, ...args) => execFileSync(command, args, { stdio: ['ignore', 2, 2] });
  const [wanted, installed] = [path('requirements.txt'), `${HOME}/requirements.txt`];
  if (!fs.existsSync(installed) || !fs.readFileSync(installed).equals(fs.readFileSync(wanted))) {
    run('python3', '-m', 'venv', '--clear', HOME);
    run(PYTHON, '-m', 'pip', 'install', '--quiet', '--disable-pip-version-check', '-r', wanted);
    fs.copyFileSync(wanted, installed);
  }
  const flags = ['-std=c++17', '-O2', '-Wall', '-Wextra', '-Werror', '-shared', '-fPIC'];
  run('c++', ...flags, path('stores/nanots.cc'), '-o', NANOTS_DRIVER);
}
