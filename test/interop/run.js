/** Prepares the clients and runs their tests. `--prepare` stops before the tests; other arguments go to pytest. */
import { execFileSync } from 'node:child_process';

import { CLIP, HERE, prepare, PYTHON } from './prepare.js';

const args = process.argv.slice(2);

try {
  console.log('Preparing the Python, Go and Java clients. The first time takes a few minutes.');
  await prepare();
  if (!args.includes('--prepare')) {
    const env = {
      ...process.env,
      INTEROP_NODE: process.execPath,
      INTEROP_CLIP: CLIP,
      OTEL_TRACES_EXPORTER: 'none',
    };
    execFileSync(PYTHON, ['-B', '-m', 'pytest', ...args], { stdio: 'inherit', cwd: HERE, env });
  }
} catch (error) {
  console.error(error.message);
  process.exitCode = 1;
}
