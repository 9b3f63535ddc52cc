import assert from 'node:assert/strict';
import test from 'ava';
import { checkMapKeys } from '#dist/arrow/map-keys.js';
import { columnOf, forSeeds, keyOf, map, randomType, randomValue, type } from './support/model.js';

function isAccepted(keyType, keys, random) {
  const column = columnOf(map(keyType, type('bool')), [keys.map((key) => [key, true])], random);
  try {
    return checkMapKeys(column) === column;
  } catch (error) {
    assert.match(error.message, /twice$/);
    return false;
  }
}

test('a repeat is found among few keys or many, of any type, and none where there is none', (t) => {
  forSeeds(t, 400, (random) => {
    const keyType = randomType(random, 2);
    const drawn = random
      .list(random.pick([3, 80]), () => randomValue(random, keyType))
      .filter((key) => key !== null);
    const distinct = [...new Map(drawn.map((key) => [keyOf(key), key])).values()];
    assert.ok(isAccepted(keyType, distinct, random));
    if (drawn.length > 0)
      assert.ok(!isAccepted(keyType, [...distinct, random.pick(drawn)], random));
  });
  t.false(isAccepted(type('float64'), [...Array(20).keys(), -0]));
});
