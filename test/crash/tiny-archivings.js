import assert from 'node:assert/strict';
import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { Coordinator } from 'flightrec';
import { until } from '../support/wait.js';
import { select, START } from './rows.js';

/** A tier is merged at eight files. */
const FEW_FILES = 7;
/** The log keeps two checkpoints, which are 50 commits apart, and the commits since the older. */
const SHORT_LOG = 125;

/** Archives one row at a time and never asks for a compaction. Returns how many files are left. */
export async function archiveOneByOne(directory, count) {
  const recorder = await Coordinator.open(directory, { size: '4MiB', blockSize: '64KiB' });
  const names = () => readdirSync(join(directory, 'archive/default/t'), { recursive: true });
  const dataFiles = () => names().filter((name) => /^date=.*\.parquet$/.test(name)).length;
  const logFiles = () => names().filter((name) => name.startsWith('_delta_log/')).length;
  try {
    for (let n = 0; n < count; n++) {
      await recorder.write('t', [{ time: START + BigInt(n), n: BigInt(n) }]);
      assert.equal((await recorder.archive()).rows, 1);
    }
    await until(() => dataFiles() <= FEW_FILES && logFiles() <= SHORT_LOG);
    assert.deepEqual(
      (await select(recorder, 'SELECT n FROM t ORDER BY time')).map(({ n }) => Number(n)),
      Array.from({ length: count }, (_, n) => n),
    );
    assert.deepEqual((await recorder.verify()).damage, []);
    return { dataFiles: dataFiles(), logFiles: logFiles() };
  } finally {
    await recorder.close();
  }
}
