import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Coordinator } from '#dist/coordinator/coordinator.js';

export const T0 = 1_767_225_600_000_000_000n;
export const SECOND = 1_000_000_000n;

/** Statements on one database of a coordinator. */
export function speaker(coordinator, database) {
  const rows = async (text, params) =>
    (await coordinator.sql(text, { database, params })).toArray();
  const lists = async (text, params) => (await rows(text, params)).map(Object.values);
  return {
    database,
    rows,
    lists,
    value: async (text, params) => (await lists(text, params))[0][0],
    run: async (text, params) => (await coordinator.sql(text, { database, params })).rowsAffected,
    archive: (table) => coordinator.archive({ database, table }),
    compact: (table) => coordinator.compact({ database, table }),
    /** What EXPLAIN says is read of each table. */
    scans: async (text, params) =>
      (await lists(`EXPLAIN ${text}`, params)).flatMap(([key, note]) =>
        key === 'scan' ? [note] : [],
      ),
    write: (table, data, key) => coordinator.write(table, data, { database, key }),
  };
}

/** One store and SQL process for a whole file. Each test gets a database of its own as `t.context.db`. */
export function shareStore(test, options = {}) {
  let databases = 0;
  test.serial.before(async (t) => {
    t.context.directory = mkdtempSync(join(tmpdir(), 'flightrec-'));
    t.context.coordinator = await Coordinator.open(t.context.directory, {
      size: '64MiB',
      blockSize: '128KiB',
      ...options,
    });
  });
  test.beforeEach((t) => {
    t.context.db = speaker(t.context.coordinator, `db${++databases}`);
  });
  test.after.always(async (t) => {
    await t.context.coordinator.close();
    rmSync(t.context.directory, { recursive: true });
  });
}

/** Frames a second apart, the one at `seq` with `seq + 1` bytes of that value. */
export async function record(coordinator, stream, count, database) {
  const writer = await coordinator.writer(stream, { database });
  for (let seq = 0; seq < count; seq++) {
    const data = new Uint8Array(seq + 1).fill(seq);
    void writer.append(T0 + BigInt(seq) * SECOND, data, seq % 10 === 0 ? 1 : 0, BigInt(-seq));
  }
  await writer.close();
}
