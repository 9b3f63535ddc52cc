import assert from 'node:assert/strict';
import test from 'ava';
import { batchOfRows } from '#dist/arrow/values.js';
import {
  lineProtocolOf,
  LineProtocolParser,
  NanoTdbParser,
  parsePrecision,
  whatLinesLose,
} from '#dist/formats/line-protocol/index.js';
import { range } from '../support/payloads.js';
import { Random } from '../support/random.js';
import { mutate, outcomeOf, typesOf, valuesOf } from './points-support.js';

const NOW = 1_700_000_000_123_456_789n;

function parseWhole(body, options = {}, Parser = LineProtocolParser) {
  const parser = new Parser({ now: NOW, ...options });
  parser.push(Buffer.from(body));
  return parser.end();
}

const parse = (...args) => outcomeOf(parseWhole(...args));

function parsePieces(pieces, Parser = LineProtocolParser) {
  const parser = new Parser({ now: NOW });
  const takes = pieces.map((piece) => {
    const lent = Buffer.from(piece);
    parser.push(lent);
    lent.fill(0);
    return parser.take();
  });
  return outcomeOf(...takes, parser.end());
}

const MIXED = Buffer.concat([
  Buffer.from(
    '\uFEFF# a "comment\r\n' +
      'cpu,host=a\\ b,zone=温度 idle=1.5,n=-3i,u=18446744073709551615u,ok=T 1\r\n' +
      '\r\n' +
      '  cpu,host=b note="two\nlines, \\"quoted\\" \\\\",n=4 2  \n' +
      'cpu n=4.5 3\n' +
      'log v=oops,s="not\nevil v=1\n" 4\n' +
      'my\\ log\\,2 a\\=b="\\n" -5\n' +
      'log s="open\n' +
      'log s="shut" 6\n' +
      'log s="',
  ),
  Buffer.from([0xff]),
  Buffer.from('" 7\ncpu idle=2'),
]);

test('good lines are read beside bad ones, and each has the number that an editor shows', (t) => {
  const { rows, bad } = parse(MIXED);
  const first = { host: 'a b', zone: '温度', idle: 1.5, n: -3n, u: 2n ** 64n - 1n, ok: true };
  t.deepEqual(rows, [
    { line: 2, table: 'cpu', values: { time: 1n, ...first } },
    {
      line: 4,
      table: 'cpu',
      values: { time: 2n, host: 'b', n: 4n, note: 'two\nlines, "quoted" \\' },
    },
    { line: 10, table: 'my log,2', values: { time: -5n, 'a=b': '\n' } },
    { line: 12, table: 'log', values: { time: 6n, s: 'shut' } },
    { line: 14, table: 'cpu', values: { time: NOW, idle: 2 } },
  ]);
  t.deepEqual(
    bad.map(({ line }) => line),
    [6, 7, 11, 13],
  );
  t.regex(bad[0].cause, /"n" of "cpu" is BIGINT, and the DOUBLE value 4.5/);
  t.regex(bad[1].cause, /field "v" has no valid value.*ends in line 9/);
  t.regex(bad[2].cause, /no closing quote/);
  t.regex(bad[3].cause, /not valid UTF-8/);
});

test('a body split at any byte gives the same rows and the same bad lines', (t) => {
  const whole = parse(MIXED);
  for (let at = 0; at <= MIXED.length; at++) {
    assert.deepEqual(parsePieces([MIXED.subarray(0, at), MIXED.subarray(at)]), whole, `at ${at}`);
  }
  t.deepEqual(parsePieces([...MIXED].map((byte) => [byte])), whole);
});

test('a long string of many lines can come in small pieces', (t) => {
  const text = 'm v=1\n'.repeat(50_000);
  const body = Buffer.from(`m s="${text}" 1\nm v=x`);
  const pieces = range(0, body.length / 500).map((n) => body.subarray(500 * n, 500 * n + 500));
  const { rows, bad } = parsePieces([...pieces, body.subarray(500 * pieces.length)]);
  t.true(rows.length === 1 && rows[0].values.s === text);
  t.is(bad[0].line, 50_002);
});

test('each kind of bad line says its cause, and leaves its neighbours alone', (t) => {
  const cases = [
    ['m', /has no field/],
    ['m,a=b', /has no field/],
    [',a=b v=1', /starts with a measurement/],
    ['\tm v=1', /starts with a measurement/],
    ['m,a= v=1', /tag "a" has no value/],
    ['m,a v=1', /"a" must be followed by =/],
    ['m,a=b=c v=1', /must come before "=c v=1"/],
    ['m v=1,', /name of a tag or field is missing/],
    ...['', 'NaN', 'inf', '+1', '1.0i', '-1u', '1e', '.', '-', 'i', 'tru', '1\tx', '0x1'].map(
      (value) => [`m v=${value}`, /"v" has no valid value/],
    ),
    ...['9223372036854775808i', '-9223372036854775809i', '18446744073709551616u', '1e309'].map(
      (value) => [`m v=${value}`, /"v" is beyond 64 bits/],
    ),
    [`m v=${'9'.repeat(400)}i`, /beyond 64 bits/],
    ['m v=1 1.5', /Only a time/],
    ['m v=1 1 2', /Only a time/],
    ['m v=1 9223372036854775808', /1677 to 2262/],
    ['m,a=1,a=2 v=1', /tag "a" is given twice/],
    ['m v=1,v=2i', /field "v" is given twice/],
    ['m,a=1 a=1', /both a tag and a field/],
    ['m,v=1 w=1', /"v" is a field of the table/],
    ['m host="a"', /"host" is a tag of the table/],
    ['m a=1,A=1', /"a" and "A" differ only in letter case/],
    ['m V=1', /"v" and "V" differ only in letter case/],
    ['M v=1', /tables "m" and "M" differ only in letter case/],
    ['m,time=1 v=1', /tag cannot be named "time"/],
    ['m Time=1', /field cannot be named "Time"/],
    [`${'m'.repeat(201)} v=1`, /1 to 200 bytes/],
    ['m v="1"', /is DOUBLE, and the VARCHAR value "1"/],
    ['m v=true', /is DOUBLE, and the BOOLEAN value true/],
    ['m v=9007199254740993i', /is DOUBLE, and the BIGINT value 9007199254740993/],
  ];
  for (const [line, cause] of cases) {
    const { rows, bad } = parse(`m,host=a v=1 1\n${line}\nm v=2i 3`);
    t.deepEqual(
      valuesOf({ rows }),
      [
        { time: 1n, host: 'a', v: 1 },
        { time: 3n, v: 2 },
      ],
      line,
    );
    t.deepEqual([bad.length, bad[0].line], [1, 2], line);
    t.regex(bad[0].cause, cause);
  }
});

test('a bad line gives no column its type', (t) => {
  const { tables, bad } = parseWhole('m a=1i 1\nm a=1.5,b="x",c=1 2\nm b=2 3\nm b="y" 4');
  t.deepEqual(typesOf(tables[0].batch), ['time TIMESTAMP_NS', 'a BIGINT', 'b DOUBLE']);
  t.deepEqual(
    bad.map(({ line }) => line),
    [2, 4],
  );
});

test('every precision scales times, and cuts the time of a line that has none', (t) => {
  const units = [
    [1n, 'n ns nanosecond'],
    [1000n, 'u us microsecond'],
    [10n ** 6n, 'ms millisecond'],
    [10n ** 9n, 's second'],
    [60n * 10n ** 9n, 'm'],
    [3600n * 10n ** 9n, 'h'],
  ];
  for (const [unit, names] of units) {
    const [least, most] = [-(2n ** 63n) / unit, (2n ** 63n - 1n) / unit];
    const body = [least, most, '', least - 1n, most + 1n].map((time) => `m v=1 ${time}\n`).join('');
    for (const precision of names.split(' ')) {
      const outcome = parse(body, { precision });
      t.deepEqual(
        valuesOf(outcome).map(({ time }) => time),
        [least * unit, most * unit, NOW - (NOW % unit)],
      );
      t.is(outcome.bad.length, 2);
    }
  }
  for (const [bound, unit] of [
    [5n * 10n ** 9n, 10n ** 9n],
    [5n * 10n ** 12n, 10n ** 6n],
    [5n * 10n ** 15n, 1000n],
  ]) {
    const outcome = parse(`m v=1 ${bound - 1n}\nm v=1 ${-bound}`, { precision: 'auto' });
    t.deepEqual(
      valuesOf(outcome).map(({ time }) => time),
      [(bound - 1n) * unit, (-bound * unit) / 1000n],
    );
  }
  t.throws(() => parsePrecision('constructor'), { code: 'INVALID_ARGUMENT' });
});

test('a float is the double nearest to its digits', (t) => {
  const random = new Random(1);
  const digits = (most) =>
    range(0, 1 + random.below(most))
      .map(() => random.below(10))
      .join('');
  const texts = range(0, 5000).map(
    () =>
      random.pick(['', '-']) +
      random.pick([digits(20), `${digits(9)}.${digits(12)}`, `.${digits(25)}`, `${digits(3)}.`]) +
      random.pick(['', '', '', `e${digits(2)}`, `E-${digits(2)}`]),
  );
  const values = valuesOf(parse(texts.map((text) => `m v=${text}`).join('\n')));
  texts.forEach((text, at) => t.is(values[at].v, Number(text), text));
});

test('what is written as line protocol reads back the same', (t) => {
  const random = new Random(2);
  const text = (alphabet) =>
    range(0, random.below(6))
      .map(() => random.pick([...alphabet]))
      .join('');
  const word = () => `${text('a ,="\\#é😀')}z`;
  const bits = () =>
    new BigInt64Array(random.fill(new Uint8Array(8)).buffer)[0] >> BigInt(random.below(64));
  const makers = [
    word,
    bits,
    () => text('a ,="\\\n\r\0n😀'),
    () => random.chance(0.5),
    () => Number(bits()) / 7,
  ];
  for (let round = 0; round < 50; round++) {
    const table = `t${word()}`;
    const names = makers.map((_, at) => at + word());
    const rows = range(0, 1 + random.below(30)).map(() => ({
      time: bits(),
      always: 1,
      ...Object.fromEntries(
        names.map((name, at) => [name, makers[at]()]).filter(() => random.chance(0.7)),
      ),
    }));
    const outcome = parse(
      lineProtocolOf(table, batchOfRows(rows), { time: 'time', tags: [names[0]] }),
    );
    t.deepEqual(outcome, {
      rows: rows.map((values, at) => ({ line: outcome.rows[at]?.line, table, values })),
      bad: [],
    });
  }
});

test('the writer says what line protocol cannot carry', (t) => {
  const layout = { time: 'time', tags: ['tag'] };
  const write =
    (row, table = 'm') =>
    () =>
      lineProtocolOf(table, batchOfRows([{ time: 1n, ...row }]), layout);
  for (const tag of ['', 'a\nb', 'a\\']) t.throws(write({ tag, v: 1 }), { message: /tag "tag"/ });
  t.throws(write({ v: NaN }), { message: /NaN in the column "v"/ });
  t.throws(write({ tag: 'a' }), { message: /fields are all NULL/ });
  t.throws(write({ v: 1 }, '#m'), { message: /table name "#m"/ });
  const { fields } = batchOfRows([{ time: 1n, tag: 1, list: [1], v: 1 }]);
  t.deepEqual(whatLinesLose(fields, layout), [
    'The column "tag" is DOUBLE, and is written as VARCHAR.',
    'The column "list" is DOUBLE[], and is written as VARCHAR.',
  ]);
});

const NANOTDB = Buffer.from(
  'home/room.temp 21 1\r\n# note\nhome/room.temp\t21.5 2026-01-01T00:00:00Z\nplant/count 7i\n' +
    'plant/count 7.5 4\nroom.temp 1 5\nmy db/x 1\né/x 1\nhome/x warm\nhome/x 1 soon\nhome/ 1\n',
);

test("NanoTDB's lines name a database and a metric", (t) => {
  const { rows, bad } = parse(NANOTDB, {}, NanoTdbParser);
  t.deepEqual(rows, [
    { line: 1, table: 'home/room.temp', values: { time: 1n, value: 21 } },
    { line: 3, table: 'home/room.temp', values: { time: 1767225600n * 10n ** 9n, value: 21.5 } },
    { line: 4, table: 'plant/count', values: { time: NOW, value: 7n } },
  ]);
  t.deepEqual(
    bad.map(({ line }) => line),
    range(5, 12),
  );
});

for (const [Parser, original] of [
  [LineProtocolParser, MIXED],
  [NanoTdbParser, NANOTDB],
]) {
  test(`${Parser.name} accounts for every line of a mangled body, however it is split`, (t) => {
    for (let seed = 0; seed < 300; seed++) {
      const random = new Random(seed);
      let body = mutate(random, original);
      // Without strings, each line of the text is one to the parser.
      if (seed % 2) body = body.filter((byte) => byte !== 0x22);
      const whole = parse(body, {}, Parser);
      const at = random.below(body.length);
      assert.deepEqual(
        parsePieces([body.subarray(0, at), body.subarray(at)], Parser),
        whole,
        `seed ${seed}`,
      );
      const seen = [...whole.rows, ...whole.bad].map(({ line }) => line).sort((a, b) => a - b);
      const lines = Buffer.from(body).toString().split('\n');
      const filled = lines.flatMap((text, n) => (/^\uFEFF? *(#|\r?$)/.test(text) ? [] : n + 1));
      t.deepEqual(seen, seed % 2 ? filled : filled.filter((n) => seen.includes(n)), `seed ${seed}`);
    }
  });
}

test('sparse columns take memory by their values, and not by rows times columns', (t) => {
  const body = range(0, 8000)
    .map((n) => `m c${n % 900}=${n} ${n}\n`)
    .join('');
  const parser = new LineProtocolParser();
  parser.push(Buffer.from(body));
  t.true(parser.endAsDrafts().drafts[0].memory.byteLength < 2 * body.length);
  const { tables } = parseWhole(body);
  t.true(tables.every(({ batch }) => batch.length * batch.fields.length < 5000));
  t.true(outcomeOf({ tables, bad: [] }).rows.every(({ values }, n) => values[`c${n % 900}`] === n));
});

test('beyond the limits on tables and on listed causes, lines are still counted', (t) => {
  const parser = new LineProtocolParser();
  parser.push(
    Buffer.from(
      range(0, 35_000)
        .map((n) => `t${n} v=1\n`)
        .join(''),
    ),
  );
  const { drafts, bad, badCount } = parser.endAsDrafts();
  t.deepEqual(
    [drafts.length, badCount, bad.length, bad.at(-1).line],
    [10_000, 25_000, 10_000, 20_000],
  );
  t.regex(bad[0].cause, /at most 10000 tables/);
});
