import * as fs from 'node:fs';
import { join } from 'node:path';
import { range } from '../../support/payloads.js';
import { BLOCK } from '../../support/stores.js';
import { readings, WIDE, WIDE_ROWS_PER_BLOCK } from '../../table/support.js';
import { openCoordinator } from '../support.js';

/** 16 blocks for streams, of which tables may have 8. */
export const RING = { size: 17 * BLOCK, maxShards: 1 };

export async function open(t, options = {}, directory = undefined) {
  const opened = await openCoordinator(t, { ...RING, ...options }, directory);
  const { coordinator } = opened;
  const rows = async (text) => (await coordinator.sql(text)).toArray();
  return {
    ...opened,
    rows,
    times: async (table) => (await rows(`SELECT time FROM ${table} ORDER BY 1`)).map(timeOf),
    info: async (name) => (await coordinator.tables()).find((table) => table.name === name),
    jobs: recordJobs(coordinator),
  };
}

const timeOf = ({ time }) => Number(time);

/** The kinds of the jobs that the archive's process is given from now on. */
function recordJobs({ archiver: { link } }) {
  const [jobs, run] = [[], link.run.bind(link)];
  link.run = (kind, ...rest) => (jobs.push(kind), run(kind, ...rest));
  return jobs;
}

export const onS3 = (s3, prefix = 'fleet') => ({
  archive: s3.location(prefix).url,
  s3Endpoint: s3.endpoint,
});

export function blocksOfRows(blocks, first = 0) {
  return readings(first, first + Math.round(blocks * WIDE_ROWS_PER_BLOCK), WIDE);
}

export const upTo = (count) => range(0, count);

export function filesIn(folder) {
  if (!fs.existsSync(folder)) return [];
  const names = fs.readdirSync(folder, { recursive: true }).sort();
  return names.map((name) => join(folder, name)).filter((path) => /\.(json|parquet)$/.test(path));
}

export function dataFiles(directory, table) {
  const files = filesIn(join(directory, 'archive', 'default', table));
  return files.filter((path) => !path.includes('_delta_log'));
}

/** Statistics show a short value as it is, so they give away even a file that is compressed. */
export function placesOf(text, directory) {
  const paths = [join(directory, 'data.ring'), ...filesIn(join(directory, 'archive'))];
  return paths.filter((path) => {
    try {
      return fs.readFileSync(path).includes(text);
    } catch {
      return false;
    }
  });
}

/** A query that has sent rows and has far more to send, so that it runs until it is closed. */
export async function runningQuery(coordinator, table) {
  const result = await coordinator.sql(`SELECT time, n FROM ${table}, range(10000000) r(n)`);
  const batches = result.arrow();
  await batches.next();
  await batches.next();
  return result;
}
