import test from 'ava';
import { isQuery, splitStatements } from '#dist/sql/statement.js';

test('a semicolon ends a statement unless it is quoted or in a comment', (t) => {
  const whole = [
    "select 'a;''b'",
    'select "a;""b"',
    "select e'\\';'",
    'select $x$ ; $$ $x$, $1',
    'select /* ; /* ; */ ; */ 1',
    'select -- ;\n 1',
  ];
  t.deepEqual(splitStatements(`;${whole.join(' ;\n;')}; -- done`), { statements: whole, rest: '' });
});

test('an unfinished statement is left over', (t) => {
  for (const rest of ['select 2', "select ';", 'select ";', '/* ;', 'select $$;']) {
    t.deepEqual(splitStatements(`select 1; ${rest}`), { statements: ['select 1'], rest });
  }
});

test('the first word tells a query from a change', (t) => {
  t.true(['select 1', '"insert"', '-- drop\nexplain from t', ''].every(isQuery));
  t.false(['/**/ Insert into t', ';DROP table t', 'create table', 'delete from t'].some(isQuery));
});
