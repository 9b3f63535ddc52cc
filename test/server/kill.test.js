import test from 'ava';
import { Client, FlightrecError } from 'flightrec';
import { workspace } from '../cli/command.js';

const ROUNDS = 10;
const STREAMS = ['a', 'b', 'c'];
const RING_BYTES = 4 * 1024 * 1024;
const IN_FLIGHT = 32;

/** The round is in `aux`, so a frame that a later one replaced cannot pass for it. */
function payloadOf(stream, seq, round) {
  return Buffer.alloc(200 + ((seq * 7919) % 3800), `${stream} ${seq} ${round};`);
}

/** Keeps appends in flight until the server dies. `rounds[seq]` is set when `seq` is sent. */
async function load(client, stream, round, onWritten) {
  const writer = await client.writer(stream.name);
  async function sendInTurn() {
    for (;;) {
      const seq = stream.rounds.push(round) - 1;
      const data = payloadOf(stream.name, seq, round);
      const given = await writer.append(BigInt(seq), data, 0, BigInt(round));
      if (given !== seq) throw new Error(`${stream.name}: frame ${seq} was given seq ${given}`);
      stream.written = Math.max(stream.written, seq + 1);
      onWritten(data.length);
    }
  }
  const ends = await Promise.allSettled(Array.from({ length: IN_FLIGHT }, sendInTurn));
  const unexpected = ends.find(({ reason }) => !(reason instanceof FlightrecError));
  if (unexpected) throw unexpected.reason;
}

/** The stream must be an unbroken run of what was sent, up to all that was acknowledged. */
async function check(t, client, stream) {
  const { firstSeq, nextSeq, bytes } = await client.stream(stream.name);
  t.true(nextSeq >= stream.written, `${stream.name} ends at ${nextSeq}, of ${stream.written}`);
  let seq = firstSeq;
  for await (const frame of client.read(stream.name)) {
    const round = stream.rounds[seq];
    const isRight =
      frame.seq === seq &&
      frame.time === BigInt(seq) &&
      Number(frame.aux) === round &&
      payloadOf(stream.name, seq, round).equals(frame.data);
    if (!isRight) t.fail(`${stream.name}: seq ${seq} is missing or wrong`);
    seq++;
  }
  t.is(seq, nextSeq);
  stream.rounds.length = nextSeq;
  return { bytes, firstSeq };
}

test('kill -9 under load, on a ring that wraps, loses no written frame', async (t) => {
  const shell = workspace(t);
  const streams = STREAMS.map((name) => ({ name, rounds: [], written: 0 }));
  let totalBytes = 0;

  for (let round = 0; round <= ROUNDS; round++) {
    // Odd rounds flush only at full blocks, and even ones all the time.
    const interval = round % 2 === 1 ? '1h' : '1ms';
    const server = await shell.serve(`--size ${RING_BYTES} --sync-interval ${interval}`);
    const client = new Client(server.url);

    const left = [];
    if (round > 0) for (const stream of streams) left.push(await check(t, client, stream));
    // Recycling excuses missing frames only once the ring is full, and only the oldest ones.
    const keptBytes = left.reduce((sum, { bytes }) => sum + bytes, 0);
    t.true(keptBytes >= Math.min(totalBytes, RING_BYTES / 2), `${keptBytes} bytes are left`);

    if (round === ROUNDS) {
      t.true(left.every(({ firstSeq }) => firstSeq > 0));
      t.deepEqual((await client.verify()).damage, []);
    } else {
      const killAt = totalBytes + 300_000 + round * 377_777;
      const before = streams.map(({ written }) => written);
      const onWritten = (bytes) => {
        totalBytes += bytes;
        const allBusy = streams.every(({ written }, i) => written > before[i]);
        if (totalBytes >= killAt && allBusy) server.child.kill('SIGKILL');
      };
      await Promise.all(streams.map((stream) => load(client, stream, round, onWritten)));
      t.true(server.child.killed, server.stderr);
      t.is((await server.stop('SIGKILL')).signal, 'SIGKILL');
    }
    await client.close();
  }
  t.true(totalBytes > 4 * RING_BYTES);
});
