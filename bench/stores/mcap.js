import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import * as fs from 'node:fs';
import { join } from 'node:path';
import { McapStreamReader, McapWriter } from '@mcap/core';
import { framesPerLap, MiB, sustained } from '../figures.js';

/** MCAP has no ring, so each lap is one recording, written over the last. Each chunk is synced. */
export async function append(parameters) {
  const path = join(parameters.directory, 'frames.mcap');
  const fd = fs.openSync(path, 'w');
  const data = randomBytes(parameters.frameBytes);
  let position;
  const writable = {
    position: () => BigInt(position),
    async write(bytes) {
      position += fs.writeSync(fd, bytes, 0, bytes.length, position);
      if (bytes.length >= 4 * MiB) fs.fdatasyncSync(fd);
    },
  };
  async function lap(first, count) {
    position = 0;
    const writer = new McapWriter({ writable, chunkSize: 4 * MiB });
    await writer.start({ library: 'bench', profile: '' });
    const channelId = await writer.registerChannel({
      schemaId: 0,
      topic: 'bench',
      messageEncoding: '',
      metadata: new Map(),
    });
    for (let sequence = first; sequence < first + count; sequence++) {
      const time = BigInt(sequence);
      await writer.addMessage({ channelId, sequence, logTime: time, publishTime: time, data });
    }
    await writer.end();
  }
  const { figures } = await sustained(parameters, lap, () => fs.fdatasyncSync(fd));
  const reader = new McapStreamReader();
  reader.append(fs.readFileSync(path).subarray(0, position));
  let messages = 0;
  for (let record; (record = reader.nextRecord());) if (record.type === 'Message') messages++;
  assert.equal(messages, framesPerLap(parameters));
  return figures;
}
