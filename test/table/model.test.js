/** Random writes, drops and restarts, beside a camera that wraps the ring, against plain lists. */
import assert from 'node:assert/strict';
import { rmSync } from 'node:fs';
import { join } from 'node:path';
import test from 'ava';
import { Coordinator } from '#dist/coordinator/coordinator.js';
import { Store } from '#dist/store/store.js';
import { payload, range } from '../support/payloads.js';
import { Random } from '../support/random.js';
import { BLOCK } from '../support/stores.js';
import { tempDirectory } from '../support/temp.js';
import { named, scanOf, withView } from './support.js';

const SEEDS = Number(process.env.TABLE_MODEL_SEEDS ?? 3);
const STEPS = 120;
const NAMES = ['a', 'b c', '温度'];
const SHARE = 24;

const VALUES = {
  n: (random) => BigInt(random.below(1000) - 500),
  x: (random) => random.next(),
  ok: (random) => random.chance(0.5),
  text: (random) => 'é'.repeat(random.chance(0.02) ? random.below(15_000) : random.below(40)),
  list: (random) => range(0, 1 + random.below(4)).map(String),
  pair: (random) => ({ left: random.next(), right: [BigInt(random.below(9))] }),
};

function randomRows(random) {
  const columns = Object.keys(VALUES).filter(() => random.chance(0.4));
  const base = random.below(1000);
  return range(0, 1 + random.below(random.chance(0.2) ? 400 : 4)).map(() => {
    const row = { time: BigInt(base + random.below(50)) };
    for (const name of columns) if (random.chance(0.8)) row[name] = VALUES[name](random);
    return row;
  });
}

const withoutNulls = (row) => Object.fromEntries(Object.entries(row).filter(([, v]) => v !== null));

class Run {
  /** The rows of each table that exists. */
  tables = new Map();
  pending = [];

  constructor(directory, seed) {
    this.directory = directory;
    this.random = new Random(seed);
  }

  async open() {
    const options = { size: (2 * SHARE + 1) * BLOCK, blockSize: BLOCK, maxShards: 1 };
    this.coordinator = await Coordinator.openWith({ holdsRows: true }, this.directory, {
      ...options,
      onWarning() {},
    });
    this.camera = await this.coordinator.writer('camera');
    this.senders = new Map();
    // The feed must foresee each new block exactly, so the blocks are as many as the grants.
    this.blocks = await this.storedBlocks();
    const { space } = this.coordinator.tableSet;
    const claim = space.claim.bind(space);
    space.claim = (wish) => {
      wish.onWait = () => assert.fail('The share ran out');
      return claim(wish).finally(() => this.blocks++);
    };
  }

  async storedBlocks() {
    await Promise.all(this.pending.splice(0));
    return (await this.coordinator.tables()).reduce((sum, { blocks }) => sum + blocks, 0);
  }

  async append(name) {
    const key = `${name} ${this.random.below(2)}`;
    if (!this.senders.has(key)) this.senders.set(key, await this.coordinator.tableWriter(name));
    const rows = randomRows(this.random);
    if (this.random.chance(0.1)) {
      const refused = this.senders.get(key).append([...rows, { time: null, never: 1 }]);
      this.pending.push(assert.rejects(refused, { code: 'INVALID_ARGUMENT' }));
    } else {
      this.pending.push(this.senders.get(key).append(rows));
      this.tables.set(name, [...(this.tables.get(name) ?? []), ...rows]);
    }
  }

  async drop(name) {
    assert.equal(await this.storedBlocks(), this.blocks);
    const existed = await this.coordinator.tableSet.drop(named(name));
    assert.equal(existed, this.tables.delete(name));
    for (const n of [0, 1]) this.senders.delete(`${name} ${n}`);
    this.blocks = await this.storedBlocks();
  }

  async restart() {
    await this.coordinator.close();
    if (this.random.chance(0.5)) rmSync(join(this.directory, 'catalog.db'));
    await this.open();
  }

  async compare() {
    assert.equal(await this.storedBlocks(), this.blocks);
    const listed = (await this.coordinator.tables()).map(({ name, rows }) => [name, rows]);
    const expected = [...this.tables].map(([name, rows]) => [name, rows.length]);
    assert.deepEqual(new Map(listed), new Map(expected));
    const from = BigInt(this.random.below(1000));
    const bounds = { from, to: from + BigInt(this.random.below(200)) };
    const inBounds = ({ time }) => time >= bounds.from && time < bounds.to;
    withView(this.directory, (view) => {
      for (const [name, rows] of this.tables) {
        assert.deepEqual(scanOf(view, name).rows().map(withoutNulls), rows);
        const pruned = scanOf(view, name, bounds).rows();
        assert.deepEqual(pruned.filter(inBounds).map(withoutNulls), rows.filter(inBounds));
      }
    });
  }

  async step() {
    const [roll, name] = [this.random.below(100), this.random.pick(NAMES)];
    if (this.blocks > SHARE - 10) for (const name of NAMES) await this.drop(name);
    if (roll < 65) await this.append(name);
    else if (roll < 85) {
      this.pending.push(...range(0, 8).map(() => this.camera.append(0n, payload(0, 30_000))));
    } else if (roll < 93) await this.compare();
    else if (roll < 97) await this.drop(name);
    else await this.restart();
    if (this.pending.length > 10) await Promise.all(this.pending.splice(0));
  }
}

for (const seed of range(0, SEEDS)) {
  test.serial(`tables hold exactly the accepted rows, in order, with seed ${seed}`, async (t) => {
    const run = new Run(tempDirectory(t), seed);
    await run.open();
    t.teardown(() => run.coordinator.close());
    for (let step = 0; step < STEPS; step++) await run.step();
    await run.compare();
    await run.coordinator.close();
    t.deepEqual(Store.verify(run.directory).damage, []);
  });
}
