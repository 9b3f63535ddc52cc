import test from 'ava';
import { Client } from 'flightrec';
import { workspace } from '../cli/command.js';
import { HOUR, select, START } from './rows.js';

const ROUNDS = 24;
const HOSTS = 50;
const KEPT_ROUNDS = 6;

/** A round's rows lie on both sides of a midnight, so each change spans files. */
function rowsOf(round, values) {
  return Array.from({ length: HOSTS }, (_, host) => ({
    time: START + (host % 2 === 0 ? HOUR : -HOUR) + BigInt(round),
    host: `h${host}`,
    ...values,
  }));
}

/** A change that must show in a query that starts after it, and may show once it has begun. */
class Counter {
  begun = 0;
  done = 0;

  async advance(work) {
    await work(this.begun++);
    this.done++;
  }
}

for (const key of [undefined, ['host']]) {
  const kind = key ? 'a table with a key' : 'a table that appends';

  test.serial(`queries of ${kind} never fail or miscount, whatever runs beside them`, async (t) => {
    const server = await workspace(t).serve('--size 8MiB --archive-after 1s');
    const client = new Client(server.url);
    t.teardown(() => client.close());
    const [written, overwritten, deleted] = [new Counter(), new Counter(), new Counter()];
    const write = (round) => client.write('t', rowsOf(round, { round, mark: 0 }), { key });
    const overwrite = (round) => client.write('t', rowsOf(round, { mark: 1 }), { key });
    const remove = (round) => client.sql(`DELETE FROM t WHERE round = ${round}`);
    await written.advance(write);

    async function change() {
      while (written.done < ROUNDS) {
        await written.advance(write);
        if (key && written.done > 2) await overwritten.advance(overwrite);
        if (written.done > KEPT_ROUNDS) await deleted.advance(remove);
        else await client.archive();
      }
    }

    async function query() {
      const least = { written: written.done, overwritten: overwritten.done, deleted: deleted.done };
      const groups = await select(
        client,
        'SELECT round, count(*) AS n, count(DISTINCT host) AS hosts, sum(mark) AS marks FROM t GROUP BY 1 ORDER BY 1',
      );
      const [first, end] = [groups[0].round, groups.at(-1).round + 1];
      const isRight =
        first >= least.deleted &&
        first <= deleted.begun &&
        end >= least.written &&
        end <= written.begun &&
        groups.length === end - first &&
        groups.every(
          ({ round, n, hosts, marks }) =>
            Number(n) === HOSTS &&
            Number(hosts) === HOSTS &&
            (marks === 0
              ? round >= least.overwritten
              : marks === HOSTS && round < overwritten.begun),
        );
      if (!isRight) t.log(least, groups.map(Object.values).join('; '));
      t.true(isRight);
    }

    let isOver = false;
    async function repeat(work) {
      let count = 0;
      for (; !isOver; count++) await work();
      return count;
    }
    const counts = await Promise.all([
      change().finally(() => (isOver = true)),
      ...[query, query, () => client.archive(), () => client.compact()].map(repeat),
    ]).finally(() => (isOver = true));

    t.log(`${counts[1] + counts[2]} queries, ${counts[3]} archivings, ${counts[4]} compactions`);
    await query();
    t.deepEqual((await client.verify()).damage, []);
  });
}
