import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import test from 'ava';
import { tempDirectory } from '../support/temp.js';

const page = readFileSync(new URL('../../docs/library.md', import.meta.url), 'utf8');
const examples = Array.from(page.matchAll(/```js\n(.*?)```/gs), ([, code]) => code);

test("each example in the library's manual prints what its comments say", (t) => {
  t.is(examples.length, 4);
  for (const code of examples) {
    const script = code.replace(
      "'flightrec'",
      JSON.stringify(import.meta.resolve('#dist/index.js')),
    );
    const options = { cwd: tempDirectory(t), encoding: 'utf8' };
    const printed = execFileSync(
      process.execPath,
      ['--input-type=module', '--eval', script],
      options,
    );
    t.is(printed, Array.from(code.matchAll(/; \/\/ (.*\n)/g), ([, line]) => line).join(''));
  }
});
