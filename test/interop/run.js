/** Installs what the interop tests need and is absent, lints them, and runs them. Arguments go to pytest. */
import { execFileSync, spawnSync } from 'node:child_process';
import {
  copyFileSync,
  existsSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  rmSync,
  writeFileSync,
} from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

const HERE = fileURLToPath(new URL('.', import.meta.url));
const VENV = join(HERE, '..', '..', '.venv');
const PYTHON = join(VENV, 'bin', 'python');
const CLIP = join(VENV, 'cockatoo.mp4');
const RUFF_ARGUMENTS = ['--no-cache', '--config', 'pyproject.toml', '.', '../../bench'];
/** The Debian package that has each program. */
const PROGRAMS = { ffmpeg: 'ffmpeg', ffprobe: 'ffmpeg', 'mkfs.ext4': 'e2fsprogs', mount: 'mount' };

function run(command, args, options = {}) {
  execFileSync(command, args, { stdio: 'inherit', cwd: HERE, ...options });
}

function isInstalled(program) {
  return spawnSync('sh', ['-c', `command -v ${program}`]).status === 0;
}

let aptIsCurrent = false;

function apt(args, need, options) {
  if (!isInstalled('apt-get') || process.getuid() !== 0) {
    throw new Error(`The interop tests need ${need}. Without root on Debian, provide it yourself.`);
  }
  if (!aptIsCurrent) run('apt-get', ['update', '-qq']);
  aptIsCurrent = true;
  run('apt-get', ['-y', '-qq', ...args], options);
}

function installPrograms() {
  const missing = Object.keys(PROGRAMS).filter((program) => !isInstalled(program));
  if (missing.length === 0) return;
  const packages = missing.map((program) => PROGRAMS[program]);
  apt(['install', '--no-install-recommends', ...packages], missing.join(', '));
}

function installPythonPackages() {
  const requirements = readFileSync(join(HERE, 'requirements.txt'), 'utf8');
  const stamp = join(VENV, 'requirements.txt');
  if (!existsSync(PYTHON)) run('python3', ['-m', 'venv', '--clear', VENV]);
  if (existsSync(stamp) && readFileSync(stamp, 'utf8') === requirements) return;
  run(PYTHON, [
    '-m',
    'pip',
    'install',
    '--quiet',
    '--disable-pip-version-check',
    '-r',
    'requirements.txt',
  ]);
  writeFileSync(stamp, requirements);
}

/** A real camera's H.264, with B-frames. Debian ships it as a sample of python3-imageio. */
function fetchClip() {
  if (existsSync(CLIP)) return;
  const cwd = mkdtempSync(join(tmpdir(), 'flightrec-clip-'));
  try {
    apt(
      ['-o', 'APT::Sandbox::User=root', 'download', 'python3-imageio'],
      `imageio's sample clip at ${CLIP}`,
      { cwd },
    );
    run('dpkg', ['-x', readdirSync(cwd)[0], '.'], { cwd });
    const clip = readdirSync(cwd, { recursive: true }).find((path) =>
      path.endsWith('cockatoo.mp4'),
    );
    if (!clip) throw new Error('python3-imageio no longer has cockatoo.mp4.');
    copyFileSync(join(cwd, clip), CLIP);
  } finally {
    rmSync(cwd, { recursive: true, force: true });
  }
}

try {
  installPrograms();
  installPythonPackages();
  fetchClip();
  run(PYTHON, ['-m', 'ruff', 'check', ...RUFF_ARGUMENTS]);
  run(PYTHON, ['-m', 'ruff', 'format', '--check', ...RUFF_ARGUMENTS]);
  const env = { ...process.env, INTEROP_NODE: process.execPath, INTEROP_CLIP: CLIP };
  run(PYTHON, ['-B', '-m', 'pytest', ...process.argv.slice(2)], { env });
} catch (error) {
  console.error(error.message);
  process.exitCode = 1;
}
