import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { join } from 'node:path';
import Sqlite from 'better-sqlite3';
import { framesPerLap, readFigures, sustained, TIME_STEP } from '../figures.js';
import { framesPerSync } from './disk.js';

/** Returns a function that adds frames in durable transactions, keeping only the newest `keep`. */
function open({ directory, frameBytes }, keep) {
  const database = new Sqlite(join(directory, 'frames.db'));
  database.exec(`PRAGMA page_size = 16384; PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL;
    PRAGMA mmap_size = 2000000000; CREATE TABLE frames (time INTEGER PRIMARY KEY, data BLOB)`);
  const insert = database.prepare('INSERT INTO frames VALUES (?, ?)');
  const trim = database.prepare('DELETE FROM frames WHERE time < ?');
  const [data, step] = [randomBytes(frameBytes), framesPerSync(frameBytes)];
  const commit = database.transaction((first, end) => {
    trim.run((end - keep) * TIME_STEP);
    for (let seq = first; seq < end; seq++) insert.run(seq * TIME_STEP, data);
  });
  function add(first, count) {
    for (let seq = first; seq < first + count; seq += step)
      commit(seq, Math.min(seq + step, first + count));
  }
  return { database, add, data };
}

export async function append(parameters) {
  const keep = framesPerLap(parameters);
  const { database, add } = open(parameters, keep);
  const { figures } = await sustained(parameters, add, () => {});
  assert.equal(
    database.prepare('SELECT sum(length(data)) FROM frames').pluck().get(),
    keep * parameters.frameBytes,
  );
  return figures;
}

export function read(parameters) {
  const { database, add, data } = open(parameters, parameters.frames);
  add(0, parameters.frames);
  const find = database.prepare('SELECT * FROM frames WHERE time >= ? ORDER BY time LIMIT 1').raw();
  const seek = (target) => {
    const [time, payload] = find.get(target);
    return payload[0] === data[0] && time;
  };
  return readFigures(parameters, seek);
}
