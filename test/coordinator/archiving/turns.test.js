import { setImmediate } from 'node:timers/promises';
import test from 'ava';
import { coalesced, mapAll, Turns } from '#dist/coordinator/archiving/turns.js';
import { named } from '../../table/support.js';

test('a name has one turn at a time, and only a few names run at once', async (t) => {
  const turns = new Turns(2);
  const running = [];
  let most = 0;
  const take = (name) =>
    turns.run(named(name), async () => {
      t.false(running.includes(name));
      most = Math.max(most, running.push(name));
      await setImmediate();
      running.splice(running.indexOf(name), 1);
      if (name === 'a') throw new Error('A failure ends only its own turn');
    });
  const outcomes = Promise.allSettled([...'aabcabdd'].map(take));
  await turns.whenIdle();
  t.is((await outcomes).filter(({ status }) => status === 'fulfilled').length, 5);
  t.is(most, 2);
});

test('coalesced calls share a run, but never one that began before them', async (t) => {
  let [value, runs, seen] = [0, 0, undefined];
  const look = coalesced(async () => {
    const atStart = value;
    runs++;
    await setImmediate();
    await setImmediate();
    seen = atStart;
  });
  const first = look();
  await setImmediate();
  value = 1;
  await Promise.all([look(), look(), first]);
  t.deepEqual([seen, runs], [1, 2]);
});

test('mapAll tries every item before it throws', async (t) => {
  const tried = [];
  const work = async (item) => {
    tried.push(item);
    if (item === 0) throw new Error('first');
  };
  await t.throwsAsync(mapAll([0, 1, 2, 3, 4], work), { message: 'first' });
  t.is(tried.length, 5);
});
