import test from 'ava';
import { Coordinator } from '#dist/coordinator/coordinator.js';
import { parseLimits } from '#dist/coordinator/limits.js';
import { loadConfiguration } from '#dist/server/configuration.js';
import { pick, WRITING_KEYS } from '#dist/server/settings.js';
import { tempDirectory } from '../support/temp.js';

test('the limits on tables and queries are settings', async (t) => {
  const flags = { queryTimeout: '2s', maxColumns: '7', maxTableShare: '0.25' };
  const environment = { FLIGHTREC_QUERY_MEMORY: '64MiB', FLIGHTREC_MAX_NESTING: '3' };
  const options = pick((await loadConfiguration(flags, environment)).settings, WRITING_KEYS);
  t.is(options.maxTableShare, 0.25);
  t.deepEqual(parseLimits(options), {
    queryTimeoutMs: 2000,
    queryMemory: 64 * 2 ** 20,
    maxQueries: 16,
    maxSqlSize: 2 ** 20,
    maxColumns: 7,
    maxNesting: 3,
  });
});

test('a limit that makes no sense is refused by its name', async (t) => {
  for (const [key, value, flag] of [
    ['queryTimeout', '30d', '--query-timeout'],
    ['queryMemory', '1KiB', '--query-memory'],
    ['maxQueries', 0, '--max-queries'],
    ['maxSqlSize', 'long', '--max-sql-size'],
    ['maxColumns', 1.5, '--max-columns'],
    ['maxNesting', 1000, '--max-nesting'],
    ['maxTableShare', 1, '--max-table-share'],
  ]) {
    const blames = (name) => ({ code: 'INVALID_ARGUMENT', message: new RegExp(`^${name} must`) });
    await t.throwsAsync(Coordinator.open(tempDirectory(t), { [key]: value }), blames(key));
    await t.throwsAsync(loadConfiguration({ [key]: String(value) }, {}), blames(flag));
  }
});
