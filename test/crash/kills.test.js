import test from 'ava';
import { Random } from '../support/random.js';
import { tempDirectory } from '../support/temp.js';
import { Kills } from './kills.js';
import { SCENARIOS } from './scenarios.js';

const SEED = 1;
const KILLS_EACH = 2;

test('a kill at a sample of steps, and two restarts, leave the same rows and no orphan', async (t) => {
  const kills = new Kills(tempDirectory(t));
  t.teardown(() => kills.stop());
  await kills.start();
  const random = new Random(SEED);
  for (const scenario of Object.keys(SCENARIOS)) {
    const steps = await kills.rehearse(scenario);
    for (let part = 0; part < KILLS_EACH; part++) {
      const share = (part + random.next()) / KILLS_EACH;
      await kills.killAt(scenario, steps[Math.floor(share * steps.length)]);
    }
  }
  await kills.drain();
  t.is(kills.checked.length, KILLS_EACH * Object.keys(SCENARIOS).length);
  t.true(new Set(kills.checked).size > 3, 'The tripwire sees several kinds of step.');
});
