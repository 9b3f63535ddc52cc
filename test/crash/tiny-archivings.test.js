import test from 'ava';
import { tempDirectory } from '../support/temp.js';
import { archiveOneByOne } from './tiny-archivings.js';

test('200 tiny archivings end as a few files and a short log, by themselves', async (t) => {
  await t.notThrowsAsync(archiveOneByOne(tempDirectory(t), 200));
});
