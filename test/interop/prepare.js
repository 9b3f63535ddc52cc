/** Downloads, compiles and lints the clients. It needs neither `node_modules` nor a built server. */
import { execFile, spawnSync } from 'node:child_process';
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
import { promisify } from 'node:util';

export const HERE = fileURLToPath(new URL('.', import.meta.url));
const VENV = join(HERE, '..', '..', '.venv');
export const PYTHON = join(VENV, 'bin', 'python');
export const CLIP = join(VENV, 'cockatoo.mp4');
const OTHER_PYTHON = ['../scale', '../../bench', '../../examples'];
const RUFF_ARGUMENTS = ['--no-cache', '--config', 'pyproject.toml', '.', ...OTHER_PYTHON];
/** The Debian package that has each program. */
const PROGRAMS = { ffmpeg: 'ffmpeg', ffprobe: 'ffmpeg', 'mkfs.ext4': 'e2fsprogs', mount: 'mount' };
/** These are left to the user, since a distribution's own may be too old. */
const TOOLCHAINS = {
  'Python 3.11 or later': ['python3'],
  'Go 1.26 or later': ['go', 'gofmt'],
  'a C++ compiler': ['g++'],
  'a JDK, 17 or later': ['java', 'javac'],
  Maven: ['mvn'],
};

/** Output is shown only on failure, because several commands run at once. */
export async function run(command, args, options = {}) {
  try {
    const settings = { cwd: HERE, maxBuffer: 64 << 20, ...options };
    return (await promisify(execFile)(command, args, settings)).stdout;
  } catch (error) {
    throw new Error(`${error.message}${error.stdout ?? ''}`, { cause: error });
  }
}

function isInstalled(program) {
  return spawnSync('sh', ['-c', `command -v ${program}`]).status === 0;
}

function requireToolchains() {
  const missing = Object.keys(TOOLCHAINS).filter((name) => !TOOLCHAINS[name].every(isInstalled));
  if (missing.length === 0) return;
  throw new Error(
    `The interop tests need ${missing.join('; ')}. Install that, and put it on PATH.`,
  );
}

/** Runs `install` unless `folder` has a copy of the same `list` from an earlier success. */
export async function installOnce(list, folder, install) {
  const wanted = readFileSync(join(HERE, list), 'utf8');
  const stamp = join(folder, 'installed');
  if (existsSync(stamp) && readFileSync(stamp, 'utf8') === wanted) return;
  await install();
  writeFileSync(stamp, wanted);
}

let aptIsCurrent = false;

async function apt(args, need, options) {
  if (!isInstalled('apt-get') || process.getuid() !== 0) {
    throw new Error(`The interop tests need ${need}. Without root on Debian, provide it yourself.`);
  }
  if (!aptIsCurrent) await run('apt-get', ['update', '-qq']);
  aptIsCurrent = true;
  const env = { ...process.env, DEBIAN_FRONTEND: 'noninteractive' };
  await run('apt-get', ['-y', '-qq', ...args], { env, ...options });
}

async function installPrograms() {
  const missing = Object.keys(PROGRAMS).filter((program) => !isInstalled(program));
  if (missing.length === 0) return;
  const packages = missing.map((program) => PROGRAMS[program]);
  await apt(['install', '--no-install-recommends', ...packages], missing.join(', '));
}

/** A real camera's H.264, with B-frames. Debian ships it as a sample of python3-imageio. */
async function fetchClip() {
  if (existsSync(CLIP)) return;
  const cwd = mkdtempSync(join(tmpdir(), 'flightrec-clip-'));
  try {
    await apt(
      ['-o', 'APT::Sandbox::User=root', 'download', 'python3-imageio'],
      `imageio's sample clip at ${CLIP}`,
      { cwd },
    );
    await run('dpkg', ['-x', readdirSync(cwd)[0], '.'], { cwd });
    const clip = readdirSync(cwd, { recursive: true }).find((path) =>
      path.endsWith('cockatoo.mp4'),
    );
    if (!clip) throw new Error('python3-imageio no longer has cockatoo.mp4.');
    copyFileSync(join(cwd, clip), CLIP);
  } finally {
    rmSync(cwd, { recursive: true, force: true });
  }
}

async function preparePython() {
  if (!existsSync(PYTHON)) await run('python3', ['-m', 'venv', '--clear', VENV]);
  const flags = ['--quiet', '--disable-pip-version-check'];
  await installOnce('requirements.txt', VENV, () =>
    run(PYTHON, ['-m', 'pip', 'install', ...flags, '-r', 'requirements.txt']),
  );
  await run(PYTHON, ['-m', 'ruff', 'check', ...RUFF_ARGUMENTS]);
  await run(PYTHON, ['-m', 'ruff', 'format', '--check', ...RUFF_ARGUMENTS]);
  await installPrograms();
  await fetchClip();
}

async function prepareGo() {
  // Compiling takes far longer than the tests do, so nothing is optimised.
  const flags = ['-gcflags=all=-N -l -dwarf=false', '-ldflags=-s'];
  const env = { ...process.env, CGO_ENABLED: '1', CGO_CFLAGS: '-O0', CGO_CXXFLAGS: '-O0' };
  const options = { cwd: join(HERE, 'go'), env };
  const unformatted = await run('gofmt', ['-l', '.'], options);
  if (unformatted !== '') throw new Error(`Run gofmt on ${unformatted}`);
  await run('go', ['test', '-c', '-vet=off', ...flags, '-o', 'build/tests'], options);
  await run('go', ['vet', ...flags], options);
}

async function prepareJava() {
  const options = { cwd: join(HERE, 'java') };
  await installOnce('java/pom.xml', join(options.cwd, 'build'), () =>
    run('mvn', ['--batch-mode', '--quiet', 'dependency:copy'], options),
  );
  await run('javac', ['-Xlint:all', '-Werror', '-d', 'build', 'JdbcTests.java'], options);
}

export async function prepare() {
  requireToolchains();
  const steps = { Python: preparePython, Go: prepareGo, Java: prepareJava };
  const outcomes = await Promise.allSettled(
    Object.entries(steps).map(async ([name, step]) => {
      await step();
      console.log(`${name} clients are ready after ${Math.round(process.uptime())} s.`);
    }),
  );
  const failures = outcomes.filter(({ status }) => status === 'rejected');
  if (failures.length > 0) throw new Error(failures.map(({ reason }) => reason.message).join('\n'));
}
