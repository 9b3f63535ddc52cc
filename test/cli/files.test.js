import { existsSync, readdirSync } from 'node:fs';
import test from 'ava';
import { workspace } from './command.js';

const NOON = '2026-01-01T12:00:00Z';

test('a doubtful file makes no store, and a settled one is stored and summed up', async (t) => {
  const shell = workspace(t);
  shell.write('Boiler.csv', 'Zeit;Wert\n03/04/2026 12:00;1,5\n');
  await shell.fails('import Boiler.csv', /In Boiler.csv, line 2: .*--date-order/);
  t.false(existsSync(shell.path('data')));
  const screen = await shell.onTerminal('import Boiler.csv --date-order dmy');
  t.regex(screen, /Storing.*\[#+\] 100%.*Imported 1 row into "Boiler".*read as UTC/s);
});

test('through a server, tags are a key that grows, and a range is exported', async (t) => {
  const shell = workspace(t);
  const { url } = await shell.serve();
  const env = { FLIGHTREC_URL: url, TMPDIR: shell.path() };
  await Promise.all([
    shell.ok('import', { env, input: 'cpu,host=a v=1 1\ncpu,host=a v=2 2\n' }),
    shell.ok('put door', { env, input: 'x' }),
  ]);
  await shell.ok('import', { env, input: 'cpu,host=a v=3 2\ncpu,host=a,core=0 v=4 3\n' });
  const [lines] = await Promise.all([
    shell.ok('export cpu --from 2 --sort --format lp --out -', { env }),
    shell.fails('export door --out door.csv', /stream of frames.*flightrec get/, { env }),
    shell.fails('import --table cpu', /line 3: "x".*DOUBLE/, {
      env,
      input: `time,v\n${NOON},1\n${NOON},x`,
    }),
  ]);
  t.is(lines, 'cpu,host=a v=3 2\ncpu,host=a,core=0 v=4 3\n');
  t.deepEqual(readdirSync(shell.path()).sort(), ['data', 'flightrec.toml']);
});
