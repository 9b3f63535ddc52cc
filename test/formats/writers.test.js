import test from 'ava';
import { batchOfRows } from '#dist/arrow/values.js';
import { writeCsv } from '#dist/formats/csv-writer.js';
import { writeJson } from '#dist/formats/json-writer.js';

function resultOf(...pieces) {
  const batches = pieces.map((rows) => batchOfRows(rows));
  return { fields: batches[0].fields, batches };
}

async function textOf(pieces) {
  let text = '';
  for await (const piece of pieces) text += piece;
  return text;
}

test('CSV quotes what needs it, and tells empty text from null', async (t) => {
  const rows = ['a,b', 'say "x"', 'two\nlines', ' edge', 'a;b', '', null].map((s) => ({ n: 1, s }));
  t.is(
    await textOf(writeCsv(resultOf(rows))),
    'n,s\n1,"a,b"\n1,"say ""x"""\n1,"two\nlines"\n1," edge"\n1,"a;b"\n1,""\n1,\n',
  );
});

test('CSV marks text that a spreadsheet would run, unless it is raw, and leaves numbers alone', async (t) => {
  const texts = ['=1+1', '+1', '-1', '@SUM(A1)', ' =1', '\t1', '＝1', 'a=1'];
  const result = resultOf(texts.map((text) => ({ '=title': text, n: -1 })));
  const cells = async (options) =>
    (await textOf(writeCsv(result, options)))
      .replaceAll('"', '')
      .split(/,n\n|,-1\n/)
      .slice(0, -1);
  t.deepEqual(await cells({ raw: true }), ['=title', ...texts]);
  const marked = ['=title', ...texts].map((text) => (text === 'a=1' ? text : `'${text}`));
  t.deepEqual(await cells(), marked);
  t.is(await textOf(writeCsv(resultOf([{ b: Uint8Array.of(0xf8) }]))), "b\n'+A==\n");
});

test('JSON keeps every digit, and every column of a repeated name', async (t) => {
  const result = resultOf([{ time: 1n, n: 2n ** 63n - 1n, m: NaN }]);
  result.fields[2] = { ...result.fields[2], name: 'n' };
  t.is(
    await textOf(writeJson(result)),
    '[\n{"time":"1970-01-01T00:00:00.000000001Z","n":9223372036854775807,"n:1":"NaN"}\n]\n',
  );
  t.is(await textOf(writeJson({ ...result, batches: [] })), '[]\n');
  const two = await textOf(writeJson(resultOf([{ n: 1 }], [{ n: 2 }])));
  t.deepEqual(JSON.parse(two), [{ n: 1 }, { n: 2 }]);
});

test('a writer takes a batch only when the text of the last is gone, in bounded pieces', async (t) => {
  const batch = batchOfRows(Array(1000).fill({ s: 'x'.repeat(1000) }));
  for (const write of [writeCsv, writeJson]) {
    let taken = 0;
    const batches = (function* () {
      for (;;) yield (taken++, batch);
    })();
    const pieces = write({ fields: batch.fields, batches });
    for (let count = 0; count < 10; count++) t.true((await pieces.next()).value.length < 100_000);
    t.is(taken, 1);
  }
});
