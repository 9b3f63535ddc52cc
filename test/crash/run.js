/** Kills the server at every step of every scenario, or of those that match the argument. */
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Kills } from './kills.js';
import { SCENARIOS } from './scenarios.js';

const wanted = new RegExp(process.argv[2] ?? '');
const results = { passed: 0, failed: 0 };
let kills;
// The server has a process group of its own, which the terminal does not reach.
for (const signal of ['SIGINT', 'SIGTERM']) {
  process.once(signal, () => kills?.stop().finally(() => process.exit(1)));
}

for (const scenario of Object.keys(SCENARIOS).filter((name) => wanted.test(name))) {
  const directory = mkdtempSync(join(tmpdir(), 'flightrec-kills-'));
  kills = new Kills(directory);
  try {
    await kills.start();
    for (const step of await kills.rehearse(scenario)) await kills.killAt(scenario, step);
    await kills.drain();
    await kills.stop();
    rmSync(directory, { recursive: true });
    const counts = {};
    for (const label of kills.checked) counts[label] = (counts[label] ?? 0) + 1;
    console.log(`${scenario}: ${kills.checked.length} kills`, counts);
  } catch (error) {
    await kills.stop();
    console.error(`${error.message}\nThe store is in ${directory}.`);
    results.failed++;
  }
  results.passed += kills.checked.length;
}
console.log(`${results.passed} passed, ${results.failed} failed`);
process.exitCode = results.failed > 0 || results.passed === 0 ? 1 : 0;
