/**
 * Several writers commit, checkpoint and clean one log, and are killed at random. They take turns
 * at each call to the store, in an order that the seed decides, so a failure replays.
 */
import { writeFile } from 'node:fs/promises';
import test from 'ava';
import { Random } from '../../support/random.js';
import {
  add,
  CREATE,
  EVERYTHING,
  intercept,
  LOG,
  logNames,
  openLog,
  paths,
  PREFIX,
  remove,
} from '../support/delta.js';
import { openFolder } from '../support/objects.js';

const SEEDS = Number(process.env.FLIGHTREC_LOG_SEEDS ?? 4);
const WRITERS = 4;
const ROUNDS = 14;

class Killed extends Error {}

/** Lets one actor go on when all are waiting. Some wait very long, and so fall far behind. */
class Turns {
  #waiting = [];
  #clock = 0;

  constructor(random, actors) {
    this.random = random;
    this.running = actors;
  }

  wait(isRisky) {
    const isLong = this.random.chance(isRisky ? 0.3 : 0.02);
    const at = this.#clock + this.random.next() * (isLong ? 30 : 1);
    return new Promise((resolve) => {
      this.#waiting.push({ at, resolve });
      this.leave();
    });
  }

  leave() {
    if (--this.running > 0 || this.#waiting.length === 0) return;
    const next = this.#waiting.sort((a, b) => a.at - b.at).shift();
    this.#clock = next.at;
    this.running++;
    next.resolve();
  }
}

/** A store in memory, which knows the truth: the first file of each commit's name is the commit. */
class World {
  files = new Map();
  /** By version: the live paths. */
  history = [];
  /** The paths that the table has ever had. */
  committed = new Set();
  cleanedSlots = 0;

  create(key, bytes) {
    if (this.files.has(key)) return false;
    this.files.set(key, bytes);
    if (!key.endsWith('.json')) return true;
    if (parseInt(key.slice(LOG.length), 10) < this.history.length) this.cleanedSlots++;
    else this.#apply(String(bytes).trim().split('\n').map(JSON.parse));
    return true;
  }

  list(prefix, after = '') {
    const keys = [...this.files.keys()].filter((key) => key.startsWith(prefix) && key > after);
    return keys.sort().map((key) => ({ key, size: this.files.get(key).length, modifiedMs: 0 }));
  }

  #apply(actions) {
    const live = new Set(this.history.at(-1));
    for (const { add, remove } of actions) {
      if (remove) live.delete(remove.path);
      if (add) for (const set of [live, this.committed]) set.add(add.path);
    }
    this.history.push([...live].sort());
  }
}

/** One actor's view of the world. Calls that it makes in parallel take their turns in order. */
function connect(world, scratch, turn) {
  let previous = Promise.resolve();
  const inTurn = (work, isRisky) => {
    const result = previous.then(() => turn(isRisky)).then(work);
    previous = result.catch(() => undefined);
    return result;
  };
  return intercept(scratch, {
    read: (key) => inTurn(() => world.files.get(key)),
    list: (prefix, after) => inTurn(() => world.list(prefix, after)),
    write: (key, bytes) => inTurn(() => void world.files.set(key, bytes)),
    async create(key, bytes) {
      const created = await inTurn(() => world.create(key, bytes), true);
      return inTurn(() => created, true);
    },
    async remove(keys) {
      for (const key of keys) await inTurn(() => world.files.delete(key));
    },
    async borrow([file]) {
      const bytes = await inTurn(() => world.files.get(file.key));
      if (!bytes) return scratch.borrow([file]);
      const path = scratch.scratchPath();
      await writeFile(path, bytes);
      return { paths: [path], release() {} };
    },
  });
}

async function simulate(t, seed) {
  const { objects: scratch } = await openFolder(t);
  const turns = new Turns(new Random(seed), WRITERS);
  const world = new World();
  const where = `seed ${seed}`;
  const check = (snapshot) =>
    t.deepEqual(paths(snapshot), world.history[snapshot.version] ?? [], where);

  async function round(log, random, name) {
    const finished = world.history.length - 1;
    const base = await log.refresh();
    t.true(base.version >= finished, where);
    check(base);
    const replaced = paths(base).filter(() => random.chance(0.3));
    const actions = [add(name), ...replaced.map((path) => remove(path, 1))];
    world.files.set(PREFIX + name, Buffer.of());
    const next = await log.commit(base, base.version < 0 ? [...CREATE, ...actions] : actions, 'W');
    t.is(next !== undefined, world.committed.has(name), where);
    if (next) check(next);
    else world.files.delete(PREFIX + name);
    if (next) await log.tidy({ ...EVERYTHING, forgetsHistory: random.chance(0.5) });
    const missing = world.history.at(-1).filter((path) => !world.files.has(PREFIX + path));
    t.deepEqual(missing, [], where);
  }

  async function write(writer) {
    const random = new Random(seed * WRITERS + writer + 1e6);
    const objects = connect(world, scratch, async (isRisky) => {
      await turns.wait(isRisky);
      if (random.chance(0.01)) throw new Killed();
    });
    let log = openLog(objects);
    for (let n = 0; n < ROUNDS; n++) {
      try {
        await round(log, random, `${writer}-${n}`);
      } catch (error) {
        if (!(error instanceof Killed || error.cause instanceof Killed)) throw error;
        log = openLog(objects);
      }
    }
  }

  const writers = Array.from({ length: WRITERS }, (_, n) => write(n).finally(() => turns.leave()));
  await Promise.all(writers);

  const objects = connect(world, scratch, () => undefined);
  await openLog(objects).tidy({ ...EVERYTHING, forgetsHistory: true });
  const last = await openLog(objects).refresh();
  check(last);
  t.is(last.version, world.history.length - 1, where);
  const left = [...world.committed].filter((path) => world.files.has(PREFIX + path));
  t.deepEqual(left.sort(), paths(last), where);
  t.is((await logNames(objects)).length, 3, where);
  return world.cleanedSlots;
}

test('writers that commit, checkpoint, clean and die all agree on one history', async (t) => {
  let cleanedSlots = 0;
  for (let seed = 0; seed < SEEDS; seed++) cleanedSlots += await simulate(t, seed);
  t.true(cleanedSlots > 0, 'some commits went into cleaned slots');
});
