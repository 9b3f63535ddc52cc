import test from 'ava';
import { launch } from '../cli/command.js';

const run = (t, file) => launch(t, process.execPath, [file]).ended;

test('the embedded example replays from the key frame', async (t) => {
  const stdout = '30 picture 30\n31 picture 31\n32 picture 32\n33 picture 33\n';
  t.like(await run(t, 'examples/embedded.js'), { code: 0, stdout, stderr: '' });
});

test('the live example follows every frame, and ends by itself', async (t) => {
  const stdout = '0 101.5\n1 101.7\n2 101.6\n3 frames are on disk\n';
  t.like(await run(t, 'examples/live-tail.js'), { code: 0, stdout, stderr: '' });
});
