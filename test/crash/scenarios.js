/**
 * The work that a kill interrupts. Each scenario prepares tables of its own, and gives:
 *
 * - `act`, the work, which is harmless to repeat;
 * - `before` and `after`, the only two things that `read` may ever give;
 * - `tables`, and optionally `finish`, the last look at them.
 */
import assert from 'node:assert/strict';
import { DAY, linesOf, Model, readings, select, START } from './rows.js';

const ABSENT = ['no such table'];

async function read(client, table) {
  try {
    return linesOf(await select(client, `FROM ${table}`));
  } catch (error) {
    if (error.code === 'NOT_FOUND') return ABSENT;
    throw error;
  }
}

/** Two files for each of two days, and rows in the ring that overwrite fields of archived ones. */
async function inBothTiers(client, name) {
  const model = new Model(name, { isKeyed: true });
  await model.write(client, readings([1, 2, 25, 26], ['x', 'y'], { a: 1, b: 1 }));
  await client.archive({ table: name });
  await model.write(client, readings([3, 27], ['x', 'y'], { a: 2, b: 2 }));
  await client.archive({ table: name });
  await model.write(client, readings([2, 27], ['x', 'z'], { a: 3 }));
  await model.write(client, readings([2, 4], ['x'], { b: 4 }));
  return model;
}

function changing(model, act, after = linesOf(model.rows)) {
  const { name, rows } = model;
  return {
    act,
    before: linesOf(rows),
    after,
    tables: [name],
    read: (client) => read(client, name),
  };
}

function dailySums(rows) {
  const sums = new Map();
  for (const { time, host, a } of rows) {
    const day = time - (time % DAY);
    const sum = sums.get(`${day} ${host}`) ?? { time: day, host, a: 0, b: 0 };
    sums.set(`${day} ${host}`, { ...sum, a: sum.a + (a ?? 0), b: sum.b + 1 });
  }
  return linesOf([...sums.values()]);
}

function rollupOf({ name }) {
  const target = `${name}_daily`;
  const query = `SELECT $from AS time, host, coalesce(sum(a), 0) AS a, count(*) AS b FROM ${name}
    WHERE time >= $from AND time < $to GROUP BY host`;
  return {
    async fill(client) {
      await client.saveRollup(name, { query, target, every: '1d', start: START });
      await client.runRollup(name);
    },
    tables: [name, target],
    read: (client) => read(client, target),
    finish: (client) => client.removeRollup(name),
  };
}

export const SCENARIOS = {
  /** Without a key, a row that is archived twice shows. */
  async 'first archiving'(client, name) {
    const model = new Model(name, { isKeyed: false });
    await model.write(client, readings([1, 1, 25], ['x', 'y'], { a: 1 }));
    await model.write(client, readings([1, 26], ['x'], { b: 2 }));
    return changing(model, (client) => client.archive({ table: name }));
  },

  async 'archiving overwrites'(client, name) {
    return changing(await inBothTiers(client, name), (client) => client.archive({ table: name }));
  },

  async compacting(client, name) {
    return changing(await inBothTiers(client, name), (client) => client.compact({ table: name }));
  },

  /** The condition holds for a row only once the ring has overwritten it, and for archived rows. */
  async deleting(client, name) {
    const model = await inBothTiers(client, name);
    const act = (client) => client.sql(`DELETE FROM ${name} WHERE a = 3 OR (host = 'y' AND b = 1)`);
    const kept = model.rows.filter(({ host, a, b }) => !(a === 3 || (host === 'y' && b === 1)));
    return changing(model, act, linesOf(kept));
  },

  async dropping(client, name) {
    const act = (client) => client.sql(`DROP TABLE IF EXISTS ${name}`);
    return {
      ...changing(await inBothTiers(client, name), act, ABSENT),
      async finish(client) {
        const reborn = new Model(name, { isKeyed: true });
        await reborn.write(client, readings([2], ['x'], { b: 9 }));
        await client.archive({ table: name });
        assert.deepEqual(await read(client, name), linesOf(reborn.rows));
      },
    };
  },

  /** A restart goes on with the run by itself, so the target is read once that has ended. */
  async 'filling a rollup'(client, name) {
    const model = await inBothTiers(client, name);
    const rollup = rollupOf(model);
    const after = dailySums(model.rows);
    const readFilled = (client) => rollup.fill(client).then(() => rollup.read(client));
    return { ...rollup, act: rollup.fill, before: after, after, read: readFilled };
  },

  async 'running windows again'(client, name) {
    const model = await inBothTiers(client, name);
    const rollup = rollupOf(model);
    await rollup.fill(client);
    const before = dailySums(model.rows);
    await model.write(client, readings([1, 28], ['x'], { a: 50 }));
    const act = (client) => client.runRollup(name, { from: START });
    return { ...rollup, act, before, after: dailySums(model.rows) };
  },
};
