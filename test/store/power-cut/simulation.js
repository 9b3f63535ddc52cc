/** One seed: the real store on a simulated disk, through several power cuts. */
import assert from 'node:assert/strict';
import * as fs from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Store } from '#dist/store/store.js';
import { openInline } from '../../support/inline.js';
import { payload } from '../../support/payloads.js';
import { Random } from '../../support/random.js';
import { History } from './history.js';
import { SimulatedDisk } from './simulated-disk.js';

const BLOCK = 64 * 1024;
const WRAPS = 3;
const CUTS = 4;
const SCRATCH = fs.existsSync('/dev/shm') ? '/dev/shm' : tmpdir();

export function newCounts() {
  const names =
    'cuts cutsInRecovery cutsInDelete oldSectors newSectors garbageSectors lostCommits framesLost framesChecked';
  return Object.fromEntries(names.split(' ').map((name) => [name, 0]));
}

class WouldBlock extends Error {}

class Simulation {
  #lastId = 0;
  #isInFlush = false;

  constructor(seed, directory, counts, omits) {
    const random = (this.random = new Random(seed));
    this.directory = directory;
    this.counts = counts;
    this.blocks = random.pick([8, 10, 16]);
    const maxSize = (this.blocks + random.pick([0, 0, 2])) * BLOCK;
    this.options = {
      size: this.blocks * BLOCK,
      blockSize: BLOCK,
      maxSize,
      onWarning: (text) => this.#warned(text),
    };
    this.streams = ['a', 'b', 'c'].slice(0, 2 + random.below(2)).map((name) => ({
      history: new History(name),
      // Equal lengths line a new frame up with a stale one, which is the harder case.
      lengths: random.pick([[1000], [3000], [0, 40, 600, 5000], [200, 20_000]]),
    }));
    this.disk = new SimulatedDisk(directory, random, counts);
    this.disk.omits = omits;
    this.disk.duringFlush = () => this.#appendDuringFlush();
    this.disk.onCommit = () => this.#noteRecycling();
  }

  run() {
    const { disk, random } = this;
    this.#open();
    while (this.store.stats().recycledBlocks < WRAPS * this.blocks) {
      for (let steps = 0; steps < 8; steps++) this.#append(random.pick(this.streams), 30);
      this.#step();
    }
    for (let cut = 0; cut < CUTS; cut++) {
      disk.fuse = 1 + random.below(random.pick([10, 60, 150]));
      for (let steps = 1 + random.below(60); steps > 0 && !disk.isOff; steps--) this.#step();
      if (random.chance(0.1)) this.#close();
      this.#cutAndReboot();
      if (random.chance(0.1)) this.#checkReadOnly();
      for (
        let tries = random.pick([0, 0, 1, 3]);
        !this.#open(tries-- > 0);
        this.counts.cutsInRecovery++
      ) {
        this.#cutAndReboot();
      }
      this.#check();
    }
    this.#close();
    assert.deepEqual(Store.verify(this.directory).damage, []);
  }

  dispose() {
    this.disk.isOff = true;
    this.#close();
  }

  #warned(text) {
    assert.fail(`A power cut alone must need no rebuilding: ${text}`);
  }

  /** Runs `work`, and returns whether it ended with the power still on. */
  #powered(work) {
    try {
      work();
    } catch (error) {
      if (!this.disk.isOff) throw error;
    }
    return !this.disk.isOff;
  }

  #open(withCut) {
    if (withCut) this.disk.fuse = 1 + this.random.below(22);
    const isOpen = this.#powered(() => {
      ({ store: this.store, background: this.background } = openInline(
        this.directory,
        this.options,
        this.disk,
      ));
      this.background.beforeWait = () => {
        if (this.#isInFlush) throw new WouldBlock();
      };
    });
    this.disk.fuse = Infinity;
    return isOpen;
  }

  #close() {
    for (const stream of this.streams) stream.writer = undefined;
    if (this.store && this.#powered(() => this.store.close())) {
      for (const { history } of this.streams) history.durable = history.frames.length;
    }
    this.store = undefined;
  }

  #cutAndReboot() {
    this.disk.cut();
    this.counts.cuts++;
    this.#close();
    this.disk.reboot();
  }

  #blocksOf({ history }) {
    const { index } = this.background;
    index.refresh();
    const id = this.disk.streamIds.get(history.name);
    return id === undefined ? undefined : index.stream(id);
  }

  #noteRecycling() {
    if (!this.store) return;
    for (const stream of this.streams) {
      stream.history.noteRecycling(this.#blocksOf(stream)?.refs ?? [], this.disk.openBlocks);
    }
  }

  #step() {
    const { random, background } = this;
    const stream = random.pick(this.streams);
    const roll = random.below(100);
    this.#powered(() => {
      if (roll < 50) this.#append(stream, 1 + random.below(random.pick([3, 40])));
      else if (roll < 60) this.#acknowledged(stream, (writer) => writer.flush());
      else if (roll < 66) this.#disconnect(stream);
      else if (roll < 74) background.flusher.flush(true);
      else if (roll < 80) background.flusher.flush(false);
      else if (roll < 88) background.keeper.step();
      else if (roll < 91) background.keeper.tick();
      else if (roll < 94) this.disk.writeBackSome();
      else this.#delete(stream);
    });
    if (this.disk.isOff) return;
    // This is the figure that the coordinator acknowledges as durable.
    for (const each of this.streams) {
      const blocks = this.#blocksOf(each);
      const reported = blocks ? background.index.firstUndurable(blocks) : 0;
      each.history.durable = Math.max(
        each.history.durable,
        Math.min(reported, each.history.frames.length),
      );
    }
  }

  #acknowledged(stream, call) {
    if (!stream.writer) return;
    const { length } = stream.history.frames;
    stream.isBusy = true;
    try {
      call(stream.writer);
    } finally {
      stream.isBusy = false;
    }
    if (!this.disk.isOff) stream.history.durable = Math.max(stream.history.durable, length);
  }

  #disconnect(stream) {
    this.#acknowledged(stream, (writer) => {
      stream.writer = undefined;
      writer.close();
    });
  }

  #append(stream, count) {
    const { history } = stream;
    if (!stream.writer) {
      stream.segment = ++this.#lastId;
      stream.writer = this.store.writer(history.name, { metadata: { segment: stream.segment } });
    }
    stream.isBusy = true;
    try {
      for (; count > 0 && !this.disk.isOff; count--) {
        const id = ++this.#lastId;
        const length = this.random.pick(stream.lengths);
        const time = BigInt(id - (this.random.chance(0.05) ? this.random.below(100) : 0));
        const seq = stream.writer.append(time, payload(id, length), id % 4, BigInt(id));
        if (this.disk.isOff) break;
        assert.equal(seq, history.frames.length);
        history.frames.push({ id, length, time, segment: stream.segment, fate: 'kept' });
      }
    } finally {
      stream.isBusy = false;
    }
  }

  #appendDuringFlush() {
    const stream = this.random.pick(this.streams);
    if (!this.store || !stream.writer || stream.isBusy || this.random.chance(0.5)) return;
    this.#isInFlush = true;
    try {
      this.#append(stream, 1 + this.random.below(4));
    } catch (error) {
      if (!(error instanceof WouldBlock)) throw error;
    } finally {
      this.#isInFlush = false;
    }
  }

  #delete({ history }) {
    if (history.frames.length === 0) return;
    const { random } = this;
    // Later frames get later times, so none that is appended meanwhile can fall in the range.
    const to = BigInt(this.#lastId - 100 - random.below(random.pick([20, 400])));
    const from = to - BigInt(random.below(random.pick([5, 50, 300])));
    const doomed = history.frames.filter(
      ({ time, fate }) => time >= from && time < to && fate !== 'gone',
    );
    for (const frame of doomed) frame.fate = 'either';
    if (!this.#powered(() => this.store.delete(history.name, { from, to })))
      this.counts.cutsInDelete++;
    else for (const frame of doomed) frame.fate = 'gone';
  }

  #checkReadOnly() {
    const store = Store.open(this.directory, { readOnly: true, onWarning: this.options.onWarning });
    try {
      for (const { history } of this.streams) history.check(store);
    } finally {
      store.close();
    }
  }

  #check() {
    for (const { history } of this.streams) {
      const outcome = history.check(this.store);
      this.counts.framesLost += history.frames.length - outcome.nextSeq;
      this.counts.framesChecked += outcome.found.size;
      history.adopt(outcome);
    }
  }
}

/** Throws if the store breaks its promise. `omits` makes the disk leave flushes out. */
export function simulate(seed, counts = newCounts(), omits = () => false) {
  const directory = fs.mkdtempSync(join(SCRATCH, 'flightrec-cut-'));
  const simulation = new Simulation(seed, directory, counts, omits);
  try {
    simulation.run();
  } catch (cause) {
    throw new Error(`Seed ${seed}: ${cause.message}`, { cause });
  } finally {
    simulation.dispose();
    fs.rmSync(directory, { recursive: true, force: true });
  }
}
