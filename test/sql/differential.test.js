/**
 * The same rows and queries go to flightrec and to tables of a plain DuckDB, whose own upsert does
 * the overwriting. Between queries, tables are archived, compacted and deleted from at random.
 * `SQL_SEEDS=500 npx ava test/sql/differential.test.js` runs more.
 */
import { DuckDBInstance } from '@duckdb/node-api';
import test from 'ava';
import { range } from '../support/payloads.js';
import { Random } from '../support/random.js';
import {
  ALL_COLUMNS,
  COLUMNS,
  quote,
  randomBatch,
  randomFilter,
  randomQuery,
  TABLES,
  timeText,
} from './random-queries.js';
import { shareStore } from './support.js';

const SEEDS = Number(process.env.SQL_SEEDS ?? 5);
const ROUNDS = 4;

shareStore(test);

function literal(name, value) {
  if (value === null) return 'NULL';
  if (name === 'time') return `${timeText(value)}::timestamp_ns`;
  if (Array.isArray(value)) return `[${value.map((item) => `'${item}'`)}]`;
  return typeof value === 'string' ? `'${value}'` : String(value);
}

async function upsert(plain, { name, key }, row) {
  const names = Object.keys(row);
  const value = (column) => literal(column, row[column] ?? null);
  if (key) {
    const same = ['time', ...key].map(
      (column) => `${column} IS NOT DISTINCT FROM ${value(column)}`,
    );
    const set = names.map(
      (column) => `${quote(column)} = coalesce(${value(column)}, ${quote(column)})`,
    );
    const result = await plain.run(`UPDATE ${quote(name)} SET ${set} WHERE ${same.join(' AND ')}`);
    if (result.rowsChanged > 0) return;
  }
  await plain.run(`INSERT INTO ${quote(name)} (${names.map(quote)}) VALUES (${names.map(value)})`);
}

function canonical(value) {
  if (value === null || typeof value !== 'object') return String(value);
  if (Array.isArray(value) || value.items) return `[${(value.items ?? value).map(canonical)}]`;
  return String(value.nanos ?? value.micros * 1000n);
}

function declaration(columns) {
  return Object.entries(columns).map(([name, type]) => `${quote(name)} ${type}`);
}

for (const seed of range(0, SEEDS)) {
  test.serial(`flightrec and a plain DuckDB give the same answers, seed ${seed}`, async (t) => {
    const { db } = t.context;
    const random = new Random(seed);
    const instance = await DuckDBInstance.create(':memory:', { old_implicit_casting: 'true' });
    t.teardown(() => instance.closeSync());
    const plain = await instance.connect();
    // With that optimizer, DuckDB's own answer to a join of an ORDER BY … LIMIT can be wrong.
    await plain.run("SET TimeZone = 'UTC'; SET disabled_optimizers = 'join_filter_pushdown'");
    const write = async (table, rows) => {
      await db.write(table.name, rows);
      for (const row of rows) await upsert(plain, table, row);
    };
    for (const table of TABLES) {
      const key = table.key ? [`PRIMARY KEY (${['time', ...table.key]})`] : [];
      await db.run(`CREATE TABLE ${quote(table.name)} (${[...declaration(COLUMNS), ...key]})`);
      await plain.run(`CREATE TABLE ${quote(table.name)} (${declaration(ALL_COLUMNS)})`);
      await write(
        table,
        randomBatch(random).map(({ time }) => ({ time, v: 0n })),
      );
      await write(table, [
        { ...randomBatch(random).map(({ time }) => ({ time }))[0], "it's.x": 0.5, order: ['a'] },
      ]);
    }
    const disturb = async () => {
      const table = random.pick(TABLES);
      const step = random.pick(['archive', 'archive', 'compact', 'write', 'write', 'delete']);
      if (step === 'write') await write(table, randomBatch(random));
      else if (step !== 'delete') await db[step](table.name);
      else {
        const text = `DELETE FROM ${quote(table.name)} WHERE v = ${random.below(5)} AND ${randomFilter(random)}`;
        const counted = await db.value(`EXPLAIN ${text}`);
        const { rowsChanged } = await plain.run(text);
        t.deepEqual([Number(counted), await db.run(text)], [rowsChanged, rowsChanged], text);
      }
    };
    let [filled, pruned] = [0, 0];
    for (let round = 0; round < ROUNDS; round++) {
      for (let count = 0; count < 8; count++) await write(random.pick(TABLES), randomBatch(random));
      for (let count = 0; count < 15; count++) {
        if (random.chance(0.15)) await disturb();
        const query = randomQuery(random);
        const [ours, theirs] = await Promise.all([db.lists(query), plain.runAndReadAll(query)]);
        t.deepEqual(ours.map(canonical).sort(), theirs.getRows().map(canonical).sort(), query);
        if (ours.length > 0) filled++;
        if (round > 0) continue;
        if ((await db.scans(query)).some((note) => !note.includes('all time'))) pruned++;
      }
    }
    // Equal answers would prove little if they were all empty, or if no scan was ever cut short.
    t.true(filled >= 15 && pruned > 0, `${filled} had rows, and ${pruned} were pruned`);
    for (const { name } of TABLES) await db.run(`DROP TABLE ${quote(name)}`);
  });
}
