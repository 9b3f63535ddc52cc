import { join } from 'node:path';
import test from 'ava';
import { Store } from '#dist/store/store.js';
import { DIE, runScript } from '../support/child.js';
import { checkedSeqs, range, record } from '../support/payloads.js';
import { openStore } from '../support/stores.js';
import { tempDirectory } from '../support/temp.js';

const MiB = 1024 * 1024;

test('a store writes and recovers beyond the 4 GiB mark', async (t) => {
  const directory = join(tempDirectory(t), 'store');
  const options = { size: 4352 * MiB, blockSize: '16MiB', recycle: false };
  // Fifteen frames fill a block, so the last of these lie in the 262nd, which starts past 4 GiB.
  const count = 15 * 262 - 5;
  const script = `record(Store.open(args[0], args[1]).writer('a'), 0, ${count}, ${MiB}); ${DIE}`;
  t.deepEqual(await runScript(t, script, directory, options).exited, [null, 'SIGKILL']);

  const { store } = openStore(t, options, directory);
  t.like(store.stream('a'), { frames: count, bytes: count * MiB, blocks: 262 });
  record(store.writer('a'), count, 20, MiB);
  t.deepEqual(checkedSeqs(store.read('a', { from: count - 120 })), range(count - 120, count + 20));
  t.deepEqual(checkedSeqs(store.read('a', { to: 30 })), range(0, 30));
  store.close();
  t.like(Store.verify(directory), { frames: count + 20, damage: [] });
});
