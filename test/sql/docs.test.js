import { readFileSync } from 'node:fs';
import test from 'ava';
import { splitStatements } from '#dist/sql/statement.js';
import { record, shareStore } from './support.js';

shareStore(test);

test('the statements in docs/sql.md run, and give what the page says', async (t) => {
  const { db, coordinator } = t.context;
  await record(coordinator, 'door', 25, db.database);
  const page = readFileSync(new URL('../../docs/sql.md', import.meta.url), 'utf8');
  const answers = [];
  for (const [, block] of page.matchAll(/^```sql\n(.*?)^```/gms)) {
    const { statements, rest } = splitStatements(block);
    t.is(rest, '');
    let rows;
    for (const statement of statements) rows = await db.lists(statement);
    answers.push(rows.map((row) => row.slice(-3)));
  }
  t.deepEqual(
    answers[0].map((row) => row.slice(1)),
    [['roof', 21.5]],
  );
  t.deepEqual(answers.slice(1, 3), [[['north', true, 'courier']], [['courier', 20n, 21]]]);
  const local = "SELECT hour('2026-01-01'::timestamp_ns::TIMESTAMPTZ AT TIME ZONE 'Europe/Berlin')";
  t.is(await db.value(local), 1n);
});
