import { readFileSync } from 'node:fs';
import test from 'ava';
import { launch, MAIN, workspace } from '../../cli/command.js';

const page = readFileSync(new URL('../../../docs/rollups.md', import.meta.url), 'utf8');
const block = (language) => new RegExp(`^\`\`\`${language}\n(.*?)^\`\`\``, 'ms').exec(page)[1];

test('the commands in docs/rollups.md print what the page says', async (t) => {
  const script = `set -e; flightrec() { "$NODE" "$MAIN" "$@"; }\n${block('sh')}`;
  const options = { cwd: workspace(t).path(), env: { NODE: process.execPath, MAIN } };
  const { code, stdout, stderr } = await launch(t, 'sh', ['-c', script], options).ended;
  t.deepEqual({ code, stderr }, { code: 0, stderr: '' });
  t.true(stdout.endsWith(block('text')), stdout);
});

test('the program in docs/rollups.md prints what its comment says', async (t) => {
  const code = block('js');
  const script = code.replace("'flightrec'", JSON.stringify(import.meta.resolve('#dist/index.js')));
  const args = ['--input-type=module', '--eval', script];
  const { stdout, stderr } = await launch(t, process.execPath, args, { cwd: workspace(t).path() })
    .ended;
  t.deepEqual({ stdout, stderr }, { stdout: /; \/\/ (.*\n)/.exec(code)[1], stderr: '' });
});
