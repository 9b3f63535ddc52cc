/** Runs the benchmark, and prints its tables as Markdown. `docs/performance.md` gives the method. */
import { execFileSync } from 'node:child_process';
import * as fs from 'node:fs';
import * as os from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { parseArgs } from 'node:util';
import { drawChart } from './chart.js';
import { installPeers } from './peers.js';
import { judge, printTargets, printWork } from './report.js';
import { listWork } from './work.js';

const { values: flags } = parseArgs({
  options: {
    tiny: { type: 'boolean', default: false },
    runs: { type: 'string' },
    only: { type: 'string', default: '' },
    who: { type: 'string', default: '' },
    dir: { type: 'string', default: os.tmpdir() },
    chart: { type: 'string' },
  },
});
const runs = Number(flags.runs ?? (flags.tiny ? 1 : 5));

/** Each measurement has a process and a directory of its own, so none warms or burdens the next. */
function measure([module, name, parameters]) {
  const directory = fs.mkdtempSync(join(flags.dir, 'flightrec-bench-'));
  const argument = JSON.stringify({ module, name, parameters: { ...parameters, directory, runs } });
  try {
    const script = fileURLToPath(new URL('measure.js', import.meta.url));
    return JSON.parse(
      execFileSync(process.execPath, [script, argument], { stdio: ['ignore', 'pipe', 'inherit'] }),
    );
  } finally {
    fs.rmSync(directory, { recursive: true, force: true });
    execFileSync('sync');
  }
}

/** Contenders take turns, so that a slow spell of the machine falls on all of them. */
function sample({ contenders, mostRuns = runs }) {
  const samples = {};
  for (let run = 0; run < Math.min(runs, mostRuns); run++) {
    for (const [who, call] of Object.entries(contenders)) {
      if (!new RegExp(flags.who).test(who)) continue;
      for (const [metric, value] of Object.entries(measure(call))) {
        ((samples[who] ??= {})[metric] ??= []).push(...[value].flat());
      }
    }
  }
  return samples;
}

installPeers();
const machine = `${os.availableParallelism()} cores of ${os.cpus()[0].model}, ${Math.round(os.totalmem() / 2 ** 30)} GiB`;
console.log(
  `${machine}, ${os.type()} ${os.release()}, Node ${process.version}. Medians of ${runs} (least–greatest).`,
);
if (flags.tiny)
  console.log('This run is too small to mean anything. It shows that the benchmark works.');

const results = [];
for (const work of listWork(flags.tiny).filter(({ id }) => new RegExp(flags.only).test(id))) {
  const samples = sample(work);
  printWork(work, samples);
  results.push({ work, samples, verdicts: judge(work, samples) });
}
printTargets(results);
if (flags.chart) fs.writeFileSync(flags.chart, drawChart(results));
