import * as fs from 'node:fs';
import { join } from 'node:path';

const SECTOR = 512;
const PAGE = 4096;

/**
 * A disk that loses power. The store runs on real files, whose contents stand for the page cache;
 * this keeps what would be on the platter, and only the flush seam adds to that.
 */
export class SimulatedDisk {
  /** The power goes when this many more flushes and commits have begun or ended. */
  fuse = Infinity;
  isOff = false;
  /** Lets other threads' work happen while a flush is under way. */
  duringFlush = () => {};
  /** Called when a commit has been made, before it is durable. */
  onCommit = () => {};
  /** Returns true for a flush or a durable commit that a faulty store would leave out. */
  omits = () => false;
  /** As of the latest commit, durable or not. */
  openBlocks = [];
  streamIds = new Map();
  #platter;
  #cache;
  /** The last durable state of the catalog, and each one since. */
  #catalogs = [];

  constructor(directory, random, counts) {
    this.directory = directory;
    this.random = random;
    this.counts = counts;
  }

  flush(ring, extents) {
    this.#readCache(0);
    this.#tick();
    const buffer = ring.handle.buffer;
    const copies = extents.map(({ start, end }) =>
      Buffer.from(new Uint8Array(buffer, start, end - start)),
    );
    this.duringFlush();
    this.#tick();
    if (this.omits('flush')) return;
    extents.forEach(({ start }, index) => copies[index].copy(this.#platter, start));
    this.#tick();
  }

  commit(database, durable, work) {
    this.#tick();
    database.exec('PRAGMA synchronous = OFF');
    database.transaction(work)();
    this.#catalogs.push(database.serialize());
    this.openBlocks = database.prepare('SELECT * FROM open_blocks').all();
    this.streamIds = new Map(database.prepare('SELECT name, id FROM streams').raw().all());
    this.onCommit();
    this.#tick();
    if (durable && !this.omits('commit')) this.#catalogs = this.#catalogs.slice(-1);
    this.#tick();
  }

  /** The kernel writes dirty pages back whenever it likes. */
  writeBackSome() {
    const cache = this.#readCache();
    for (let count = this.random.below(40); count > 0; count--) {
      const start = this.random.below(cache.length / PAGE) * PAGE;
      cache.copy(this.#platter, start, start, start + PAGE);
    }
  }

  cut() {
    if (this.isOff) return;
    this.isOff = true;
    const { random, counts } = this;
    const cache = this.#readCache();
    // Each cut has its own odds, so that some lose nearly all and some nearly nothing.
    const odds = [0, 1, 2].map(() => random.pick([0, 0.02, 1, 1, 10]) + 0.001);
    const stickiness = random.pick([0, 0.5, 0.9]);
    let fate = 'old';
    for (let page = 0; page < cache.length; page += PAGE) {
      if (cache.compare(this.#platter, page, page + PAGE, page, page + PAGE) === 0) continue;
      for (let start = page; start < page + PAGE; start += SECTOR) {
        const end = start + SECTOR;
        if (cache.compare(this.#platter, start, end, start, end) === 0) continue;
        if (!random.chance(stickiness)) {
          const roll = random.next() * (odds[0] + odds[1] + odds[2]);
          fate = roll < odds[0] ? 'old' : roll < odds[0] + odds[1] ? 'new' : 'garbage';
        }
        if (fate === 'new') cache.copy(this.#platter, start, start, end);
        if (fate === 'garbage') this.#platter.fill(random.fill(Buffer.alloc(37)), start, end);
        counts[`${fate}Sectors`]++;
      }
    }
    const kept = random.below(this.#catalogs.length);
    counts.lostCommits += Math.max(this.#catalogs.length - 1 - kept, 0);
    this.#catalogs = this.#catalogs.slice(kept, kept + 1);
  }

  /** Leaves in the directory what the platter holds. The store must have let go of it. */
  reboot() {
    for (const name of fs.readdirSync(this.directory)) fs.rmSync(join(this.directory, name));
    fs.writeFileSync(join(this.directory, 'data.ring'), this.#platter);
    fs.writeFileSync(join(this.directory, 'live.shm'), this.random.fill(Buffer.alloc(100)));
    for (const image of this.#catalogs) fs.writeFileSync(join(this.directory, 'catalog.db'), image);
    this.isOff = false;
    this.fuse = Infinity;
  }

  #tick() {
    if (--this.fuse <= 0) this.cut();
    if (this.isOff) throw Object.assign(new Error('the power is off'), { code: 'EIO' });
  }

  /** Reads the first `length` bytes, or all. It also notices that the file has grown. */
  #readCache(length) {
    const fd = fs.openSync(join(this.directory, 'data.ring'), 'r');
    const { size } = fs.fstatSync(fd);
    if (this.#cache?.length !== size) {
      this.#cache = Buffer.alloc(size);
      const platter = Buffer.alloc(size);
      // A new ring is synced before it gets its name. What it grows by reads as zeros.
      if (this.#platter) this.#platter.copy(platter);
      else fs.readSync(fd, platter, 0, PAGE, 0);
      this.#platter = platter;
    }
    fs.readSync(fd, this.#cache, 0, length ?? size, 0);
    fs.closeSync(fd);
    return this.#cache;
  }
}
