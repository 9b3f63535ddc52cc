/** What a newcomer starts from: the project's files, with nothing installed or built. */
import { execFileSync } from 'node:child_process';
import { cpSync, existsSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { ROOT } from '../../scripts/toolchain.js';

/** Makes `directory` a git repository of the working tree, uncommitted changes included. */
export function copyProject(directory) {
  const git = (cwd, ...args) => execFileSync('git', args, { cwd, encoding: 'utf8' });
  const listing = git(ROOT, 'ls-files', '-z', '--cached', '--others', '--exclude-standard');
  for (const file of listing.split('\0')) {
    if (file && existsSync(join(ROOT, file))) cpSync(join(ROOT, file), join(directory, file));
  }
  const identity = ['user.name=Test', 'user.email=test@example.invalid', 'commit.gpgsign=false'];
  git(directory, 'init', '--quiet', '--initial-branch=main');
  git(directory, 'add', '--all');
  git(directory, ...identity.flatMap((setting) => ['-c', setting]), 'commit', '-qm', 'Copy');
  return directory;
}

/** Changes to the environment that keep this checkout out of reach of an install elsewhere. */
export function freshEnvironment() {
  const ofThisRun = /^npm_(package_|lifecycle_|config_local_prefix$)/;
  const unset = Object.keys(process.env).filter((name) => ofThisRun.test(name));
  const path = process.env.PATH.split(delimiter).filter((entry) => !entry.includes('node_modules'));
  return {
    ...Object.fromEntries(unset.map((name) => [name, undefined])),
    PATH: path.join(delimiter),
    npm_config_build_from_source: 'true',
    npm_config_prefer_offline: 'true',
    npm_config_audit: 'false',
    // Unoptimised, SQLite compiles in seconds instead of minutes. The addon is C++, and unaffected.
    CFLAGS: '-O0',
  };
}
