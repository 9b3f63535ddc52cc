import assert from 'node:assert/strict';
import { gzipSync } from 'node:zlib';
import zstd from '@foxglove/wasm-zstd';
import test from 'ava';
import { decompress, sniffEncoding } from '#dist/formats/decompress.js';
import { Random } from '../support/random.js';
import { mutate } from './points-support.js';

await zstd.isLoaded;
const MiB = 2 ** 20;
const TEXT = Buffer.from(Array.from({ length: 300 }, (_, n) => `cpu v=${n * n}\n`).join(''));
const TOO_LARGE = { code: 'RESOURCE_EXHAUSTED', message: /--max-message-size/ };

/** A frame that does not state its size, of blocks that each repeat one byte 128 KiB times. */
function zstdRuns(blocks) {
  const body = Buffer.alloc(4 * blocks, Buffer.from([0x02, 0x00, 0x10, 0x0a]));
  body[body.length - 4] |= 1;
  return Buffer.concat([Buffer.from([0x28, 0xb5, 0x2f, 0xfd, 0x00, 0x58]), body]);
}

for (const [encoding, compress] of Object.entries({ gzip: gzipSync, zstd: zstd.compress })) {
  const packed = compress(TEXT);

  test(`${encoding} is read whole, up to the very limit`, async (t) => {
    t.is(sniffEncoding(packed), encoding);
    t.deepEqual(await decompress(packed, encoding.toUpperCase(), TEXT.length), TEXT);
    await t.throwsAsync(decompress(packed, encoding, TEXT.length - 1), TOO_LARGE);
    const twice = await decompress(Buffer.concat([packed, packed]), encoding, MiB);
    t.deepEqual(twice, Buffer.concat([TEXT, TEXT]));
  });

  test(`${encoding} that is cut short, or has more after it, is refused`, async (t) => {
    const longer = ['cpu v=1', '\0cpu v=1'].map((tail) =>
      Buffer.concat([packed, Buffer.from(tail)]),
    );
    for (const body of [TEXT, packed.subarray(0, -1), packed.subarray(0, 5), ...longer]) {
      await t.throwsAsync(decompress(body, encoding, MiB), { code: 'INVALID_ARGUMENT' });
    }
  });

  test(`mangled ${encoding} gives bytes or a refusal, and nothing else`, async (t) => {
    for (let seed = 0; seed < 100; seed++) {
      await decompress(mutate(new Random(seed), packed), encoding, MiB).catch(({ code }) => {
        assert.match(code, /INVALID_ARGUMENT|RESOURCE_EXHAUSTED/, `seed ${seed}`);
      });
    }
    t.deepEqual(await decompress(packed, encoding, MiB), TEXT);
  });
}

test('a bomb of many gigabytes is refused at the limit', async (t) => {
  const gzipBomb = Buffer.concat(Array(8192).fill(gzipSync(Buffer.alloc(MiB))));
  await t.throwsAsync(decompress(gzipBomb, 'gzip', MiB), TOO_LARGE);
  await t.throwsAsync(decompress(zstdRuns(500_000), 'zstd', MiB), TOO_LARGE);
  t.is((await decompress(zstdRuns(8), 'zstd', MiB)).length, MiB);
});

test('a plain body has the limit too, and an unknown encoding is named', async (t) => {
  t.is(await decompress(TEXT, undefined, MiB), TEXT);
  await t.throwsAsync(decompress(TEXT, 'identity', 10), TOO_LARGE);
  await t.throwsAsync(decompress(TEXT, 'br', MiB), { message: /gzip, zstd or identity, not "br"/ });
});
