import assert from 'node:assert/strict';
import { makeVector, Table, tableToIPC, Utf8, vectorFromArray } from 'apache-arrow';
import { Client } from '#dist/index.js';
import { median, seconds } from '../figures.js';
import { startFlightrec } from '../processes.js';

const MS = 1_000_000n;
const [ROUND_MS, HOUR_MS, DAY_MS] = [300_000, 3_600_000, 86_400_000];
const START_MS = Date.UTC(2025, 0, 1);
/** Two hours of a reading every five minutes. */
const ROUNDS = 24;
const BATCHES_A_ROUND = 100;
const QUERY_RUNS = 5;

const nameOf = (sensor) => `sensor-${String(sensor).padStart(7, '0')}`;

/**
 * Makes batches ahead of the timing. Sensors report in no order of name, each at its own moment of
 * the round, and values have random hundredths, so neither sorting nor compression has it easy.
 */
function makeFleet(sensors) {
  const rows = sensors / BATCHES_A_ROUND;
  let state = 1;
  const random = () => (state = (state * 48271) % 2147483647) / 2147483647;
  const sensorAt = (turn) => (turn * 7919) % sensors;
  const names = Array.from({ length: BATCHES_A_ROUND }, (_, batch) =>
    vectorFromArray(
      Array.from({ length: rows }, (_, row) => nameOf(sensorAt(batch * rows + row))),
      new Utf8(),
    ),
  );
  return (startMs, batch) => {
    const column = (Kind, valueAt) =>
      makeVector(new Kind(rows).map((_, row) => valueAt(batch * rows + row)));
    const around = (level) => (turn) =>
      Math.round((level + (sensorAt(turn) % 20) + random()) * 100) / 100;
    const momentOf = (turn) => BigInt(startMs + Math.floor((turn * ROUND_MS) / sensors)) * MS;
    const columns = {
      time: column(BigInt64Array, momentOf),
      sensor: names[batch],
      temperature: column(Float64Array, around(10)),
      humidity: column(Float64Array, around(40)),
    };
    return tableToIPC(new Table(columns));
  };
}

async function send(client, batches) {
  const writer = await client.tableWriter('readings', { key: ['sensor'] });
  const unwritten = [];
  for (const batch of batches) {
    if (unwritten.push(writer.append(batch)) > 8) await unwritten.shift();
  }
  await Promise.all([...unwritten, writer.close()]);
}

/** The first run is dropped: it starts the SQL process, and checks each file's checksum. */
async function queryMs(client, statement, count) {
  const times = [];
  const run = async () => {
    const [{ n }] = await (await client.sql(statement)).toArray();
    assert.equal(Number(n), count);
  };
  for (let done = 0; done <= QUERY_RUNS; done++) times.push(1000 * (await seconds(run)));
  return median(times.slice(1));
}

export async function record(parameters) {
  const { sensors, days } = parameters;
  const batchAt = makeFleet(sensors);
  const rounds = Array.from({ length: ROUNDS + 1 }, (_, round) =>
    Array.from({ length: BATCHES_A_ROUND }, (_, at) => batchAt(START_MS + round * ROUND_MS, at)),
  );
  const server = await startFlightrec(parameters);
  const client = new Client(server.url);
  const info = async () => (await client.tables())[0];

  // One round is too little to be archived by itself.
  await send(client, rounds.shift());
  const inRing = await info();
  assert.equal(inRing.archived.rows, 0);
  await client.archive();

  const elapsed = await seconds(async () => {
    await send(client, rounds.splice(0).flat());
    await client.archive();
  });
  const { archived: fresh } = await info();
  assert.equal(fresh.rows, (ROUNDS + 1) * sensors);
  const compacting = await seconds(() => client.compact());
  const { archived: merged } = await info();

  // A query does not open other days' files, so it is their number that counts and not their size.
  const otherDays = Array.from({ length: days - 1 }, (_, day) => START_MS + (day + 1) * DAY_MS);
  await send(
    client,
    otherDays.map((startMs) => batchAt(startMs, 0)),
  );
  await client.archive();
  const at = (hours) => `'${new Date(START_MS + hours * HOUR_MS).toISOString()}'`;
  const hour = `SELECT count(*) AS n, avg(temperature) FROM readings WHERE time >= ${at(1)} AND time < ${at(2)}`;
  const each = HOUR_MS / ROUND_MS;
  const figures = {
    'k rows/s, archived': (ROUNDS * sensors) / elapsed / 1e3,
    'k rows/s, also compacted': (ROUNDS * sensors) / (elapsed + compacting) / 1e3,
    'B a row, ring': inRing.bytes / inRing.rows,
    'B a row, Parquet': merged.bytes / merged.rows,
    'an hour of all, ms': await queryMs(client, hour, each * sensors),
    'an hour of one, ms': await queryMs(client, `${hour} AND sensor = '${nameOf(1234)}'`, each),
  };
  await client.close();
  await server.stop();
  return figures;
}
