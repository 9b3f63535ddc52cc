/** The tests that are too large for CI: Spark, and thousands of archivings. Arguments go to pytest. */
import { execFileSync } from 'node:child_process';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { archiveOneByOne } from '../crash/tiny-archivings.js';
import { HERE as INTEROP, installOnce, run } from '../interop/prepare.js';

const path = (relative) => fileURLToPath(new URL(relative, import.meta.url));
const VENV = path('../../node_modules/.cache/flightrec-scale');
const PYTHON = join(VENV, 'bin', 'python');
const EXAMPLE = path('../../examples/spark');
const ARCHIVINGS = 2000;

async function prepare() {
  await run('python3', ['-m', 'venv', VENV]);
  const flags = ['--quiet', '--disable-pip-version-check'];
  await run(PYTHON, ['-m', 'pip', 'install', ...flags, '-r', path('requirements.txt')]);
  await installOnce('../../examples/spark/pom.xml', join(EXAMPLE, 'build'), () => {
    rmSync(join(EXAMPLE, 'build'), { recursive: true, force: true });
    return run('mvn', ['--batch-mode', '--quiet', 'dependency:copy-dependencies'], {
      cwd: EXAMPLE,
    });
  });
}

const directory = mkdtempSync(join(tmpdir(), 'flightrec-scale-'));
try {
  console.log('Preparing Spark. The first time downloads 1.2 GB.');
  await prepare();
  const env = { ...process.env, INTEROP_NODE: process.execPath, PYTHONPATH: INTEROP };
  const settings = ['-c', join(INTEROP, 'pyproject.toml'), '--rootdir', path('.')];
  const options = [...settings, path('.'), ...process.argv.slice(2)];
  execFileSync(PYTHON, ['-B', '-m', 'pytest', ...options], { stdio: 'inherit', env });

  const { dataFiles, logFiles } = await archiveOneByOne(directory, ARCHIVINGS);
  console.log(`${ARCHIVINGS} archivings left ${dataFiles} data files and ${logFiles} in the log.`);
} catch (error) {
  console.error(error.message);
  process.exitCode = 1;
} finally {
  rmSync(directory, { recursive: true, force: true });
}
