/**
 * Kills a server at chosen steps of its work. Processes are slow to start, so the kills form a chain
 * on one store: each life of the server is the first restart after one kill and the second after
 * another, and ends in a kill of its own, with fresh tables.
 */
import assert from 'node:assert/strict';
import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { isDeepStrictEqual } from 'node:util';
import { until } from '../support/wait.js';
import { SCENARIOS } from './scenarios.js';
import { WiredServer } from './wired-server.js';

function filesIn(folder) {
  try {
    return readdirSync(folder, { recursive: true, withFileTypes: true })
      .filter((entry) => entry.isFile())
      .map(({ parentPath, name }) => join(parentPath, name));
  } catch (error) {
    if (error.code === 'ENOENT') return undefined;
    throw error;
  }
}

export class Kills {
  /** What the step was, for each kill that was checked to the end. */
  checked = [];
  #directory;
  #server;
  #tables = 0;
  #victims = [];

  constructor(directory) {
    this.#directory = directory;
  }

  async start() {
    this.#server = await WiredServer.start(this.#directory);
  }

  async stop() {
    await this.#server?.kill();
  }

  /** Runs a scenario to its end, the removal of replaced files included, and returns its steps. */
  async rehearse(scenario) {
    const work = await this.#prepare(scenario);
    this.#server.arm();
    await work.act(this.#server.client);
    await this.#settle();
    this.#server.disarm();
    await this.#finish(work);
    return this.#server.steps;
  }

  /** If timing lets the work end without that step, the server is killed at the end. */
  async killAt(scenario, step) {
    const work = await this.#prepare(scenario);
    const server = this.#server;
    const victim = { scenario, step, work, restarts: 0, isAcknowledged: false };
    const wasReached = () => server.steps.some((taken) => isDeepStrictEqual(taken, step));
    server.arm(step);
    try {
      await work.act(server.client);
      victim.isAcknowledged = true;
      await this.#settle();
    } catch (error) {
      if (!wasReached()) throw error;
    }
    await server.kill();
    victim.label = wasReached() ? step.label : 'the end';
    this.#victims.push(victim);
    await this.#restart();
  }

  /** Gives the last kills their second restart. */
  async drain() {
    while (this.#victims.length > 0) {
      await this.#server.kill();
      await this.#restart();
    }
  }

  async #prepare(scenario) {
    const work = await SCENARIOS[scenario](this.#server.client, `t${++this.#tables}`);
    // Or the count would begin with the steps of earlier work.
    await this.#settle();
    return work;
  }

  async #restart() {
    await this.start();
    for (const victim of this.#victims) await this.#blaming(victim, () => this.#check(victim));
    // Only queries have been asked of the server, so it is the restart that clears up.
    await this.#blaming(this.#victims.at(-1), () => this.#settle());
    if (this.#victims[0].restarts < 2) return;
    const victim = this.#victims.shift();
    await this.#blaming(victim, async () => {
      await victim.work.act(this.#server.client);
      await this.#finish(victim.work);
    });
    this.checked.push(victim.label);
  }

  async #blaming(victim, check) {
    try {
      await check();
    } catch (error) {
      const { scenario, step, label, restarts } = victim;
      const where = `${scenario}, killed at ${label} (${step.nth}), restart ${restarts}`;
      throw new Error(`${where}: ${error.message}\n${this.#server.stderr}`, { cause: error });
    }
  }

  /** Work that was not acknowledged may be undone, but the first restart settles that for good. */
  async #check(victim) {
    const { work, isAcknowledged } = victim;
    victim.restarts++;
    const rows = await work.read(this.#server.client);
    victim.rows ??= !isAcknowledged && isDeepStrictEqual(rows, work.before) ? rows : work.after;
    assert.deepEqual(rows, victim.rows);
  }

  async #finish(work) {
    const { client } = this.#server;
    for (const { name } of await client.tables()) {
      if (work.tables.includes(name)) await client.archive({ table: name });
    }
    assert.deepEqual(await work.read(client), work.after);
    await work.finish?.(client);
    await this.#settle();
    assert.deepEqual((await client.verify()).damage, []);
    const scratch = filesIn(join(this.#directory, 'data', 'archive', '.scratch')) ?? [];
    assert.deepEqual(
      scratch.filter((path) => !path.endsWith('.lock')),
      [],
    );
    for (const table of work.tables) await client.sql(`DROP TABLE IF EXISTS ${table}`);
  }

  /**
   * Waits until the archive has no more data files than its tables name. `verify` finds each of
   * those, so none is an orphan.
   */
  async #settle() {
    let [files, named] = [];
    const isSettled = async () => {
      const tables = await this.#server.client.tables();
      named = tables.reduce((sum, { archived }) => sum + archived.files, 0);
      files = filesIn(join(this.#directory, 'data'))?.filter((path) =>
        /date=.*\.parquet$/.test(path),
      );
      return files?.length === named && this.#server.isIdle;
    };
    await until(isSettled).catch((error) => {
      throw error.code ? error : new Error(`${named} files are named, of:\n${files?.join('\n')}`);
    });
  }
}
