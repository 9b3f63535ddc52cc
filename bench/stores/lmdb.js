import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import * as lmdb from 'lmdb';
import { framesPerLap, readFigures, sustained, TIME_STEP } from '../figures.js';
import { framesPerSync } from './disk.js';

/** Returns a function that adds frames in durable transactions, keeping only the newest `keep`. */
function open({ directory, frameBytes }, keep) {
  const database = lmdb.open({
    path: directory,
    encoding: 'binary',
    keyEncoding: 'uint32',
    overlappingSync: false,
  });
  const [data, step] = [randomBytes(frameBytes), framesPerSync(frameBytes)];
  function commit(first, end) {
    for (let seq = first; seq < end; seq++) {
      if (seq >= keep) database.removeSync((seq - keep) * TIME_STEP);
      database.putSync(seq * TIME_STEP, data, { append: true });
    }
  }
  function add(first, count) {
    for (let seq = first; seq < first + count; seq += step) {
      database.transactionSync(() => commit(seq, Math.min(seq + step, first + count)));
    }
  }
  return { database, add, data };
}

export async function append(parameters) {
  const keep = framesPerLap(parameters);
  const { database, add } = open(parameters, keep);
  const { figures } = await sustained(parameters, add, () => {});
  assert.equal(database.getCount(), keep);
  return figures;
}

export function read(parameters) {
  const { database, add, data } = open(parameters, parameters.frames);
  add(0, parameters.frames);
  const seek = (start) => {
    const [{ key, value }] = database.getRange({ start, limit: 1 });
    return value[0] === data[0] && key;
  };
  // Looking up a key that is known to exist is less than a seek, and is lmdb's fastest path.
  const get = (start) => database.getBinaryFast(start + 3)[0] === data[0] && start + 3;
  return {
    ...readFigures(parameters, seek),
    'exact key, µs': readFigures(parameters, get)['seek, µs'],
  };
}
