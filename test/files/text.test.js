import { gzipSync } from 'node:zlib';
import test from 'ava';
import fc from 'fast-check';
import iconv from 'iconv-lite';
import { tableOfName } from '#dist/files/formats.js';
import { CsvScanner } from '#dist/formats/csv/scanner.js';
import { openJson } from '#dist/formats/json-scanner.js';
import { decodeText } from '#dist/formats/text/decoding.js';
import { scanText } from '#dist/formats/text/scanning.js';
import { fieldsOf, read, tableOf } from './support.js';

const HEADER = 'time,place,kwh,count\n';
const BODY =
  '2026-03-04T08:00:00Z,Küche,1234.5,7\n2026-03-14T21:30:00Z,007,-0.25,9007199254740993\n';
const CSV = HEADER + BODY;
const JSONL =
  '{"time":"2026-03-04T08:00:00Z","place":"Küche","kwh":1234.5,"count":7}\n' +
  '{"time":"2026-03-14T21:30:00Z","place":"007","kwh":-0.25,"count":9007199254740993}\n';
const LINES =
  't,place=Küche kwh=1234.5,count=7i 1772611200000000000\n' +
  't,place=007 kwh=-0.25,count=9007199254740993i 1773523800000000000\n';
const TYPES = { time: 'TIMESTAMP_NS', place: 'VARCHAR', kwh: 'DOUBLE', count: 'BIGINT' };
const ROWS = [
  ['2026-03-04T08:00:00Z', 'Küche', '1234.5', '7'],
  ['2026-03-14T21:30:00Z', '007', '-0.25', '9007199254740993'],
];
const NOON = '2026-01-01T12:00:00Z';

const SAVINGS = {
  'as it is': (text) => text,
  'with a byte-order mark': (text) => `\ufeff${text}`,
  'as UTF-16': (text) => iconv.encode(text, 'utf-16le', { addBOM: true }),
  'as unmarked UTF-16': (text) => iconv.encode(text, 'utf-16be'),
  'with CRLF': (text) => text.replaceAll('\n', '\r\n'),
  'with CR': (text) => text.replaceAll('\n', '\r'),
  'with blank lines': (text) => text.replaceAll('\n', '\n  \n'),
  'with no last line end': (text) => text.trimEnd(),
  gzipped: (text) => gzipSync(text),
};

test('each way of saving CSV, JSON Lines or line protocol gives the same rows', async (t) => {
  for (const text of [CSV, JSONL, LINES]) {
    for (const [how, save] of Object.entries(SAVINGS)) {
      t.like(await read(save(text)), { types: TYPES, rows: ROWS }, how);
    }
    const legacy = iconv.encode(text, 'windows-1252');
    t.deepEqual((await read(legacy, { encoding: 'windows-1252' })).rows, ROWS);
    await t.throwsAsync(read(legacy), { message: /^Line \d: .*K" is not UTF-8.*--encoding/ });
    await t.throwsAsync(read(gzipSync(text).subarray(0, -9)), { message: /cut short/ });
  }
});

test('what spreadsheets and people put around the rows is left out', async (t) => {
  const semicolons = CSV.replaceAll(',', ';');
  const times = (first, second) => CSV.replace(ROWS[0][0], first).replace(ROWS[1][0], second);
  const files = [
    `sep=;\n${semicolons}`,
    semicolons.replace('1234.5', '1.234,5').replace('-0.25', '−0,25'),
    semicolons.replace('1234.5', '1\u00a0234,5').replace('-0.25', '0,25-'),
    CSV.replace('1234.5', '"1,234.5"').replace('-0.25', '(0.25)'),
    CSV.replaceAll(',', '\t'),
    CSV.replaceAll(',', ' , '),
    CSV.replaceAll('\n', ',,\n'),
    CSV.replace(/[^,\n]+/g, '"$&"'),
    `Meter readings,,,\n,,,\n${CSV},,,\n`,
    `# Exported\nStation,North\nSince,2026-03-01\n${CSV}`,
    `${HEADER}UTC,,kWh,-\n${BODY}`,
    `${CSV}Total,,1234.25,\n`,
    CSV.replace('\n2026-03-14', `\n${HEADER}2026-03-14`),
    times('04/03/2026 08:00', '14/03/2026 21:30'),
    times('3/4/2026 8:00:00 AM', '3/14/2026 9:30:00 PM'),
    times('04.03.2026 09:00 +0100', '14.03.2026 22:30 CET'),
    times('4 Mar 2026 08:00', '"Sat, March 14, 2026 21:30"'),
    times('20260304080000', '20260314213000'),
    times('1772611200', '1773523800.0'),
    times('2026-03-04 00:00:00,08:00', '2026-03-14 00:00:00,21:30').replace('time', 'Date,Time'),
    times('1772611200000', '1773523800000'),
    times('2026-03-04,08:00', '2026-03-14,21:30').replace('time', 'Date,Time'),
    `[\n${JSONL.trim().replace('\n', ',\n').replaceAll(',"', ',\n"')}\n]`,
  ];
  for (const file of files) t.like(await read(file), { types: TYPES, rows: ROWS }, file);
});

test('a doubt names the line, the value and the flag, and the flag settles it', async (t) => {
  const berlin = { timezone: 'Europe/Berlin' };
  const cases = [
    [
      'time\n03/04/2026',
      {},
      /Line 2: "03\/04\/2026".*--date-order/,
      { dateOrder: 'mdy' },
      '2026-03-04T00:00:00Z',
    ],
    [`v;time\n1.234;${NOON}`, {}, /Line 2: "1.234".*--decimal/, { decimal: ',' }, '1234'],
    [`v,time\n"1,234",${NOON}`, {}, /Line 2: "1,234".*--decimal/, { decimal: ',' }, '1.234'],
    ['time\n2026-10-25 02:30', berlin, /twice.*--dst/, { dst: 'later' }, '2026-10-25T01:30:00Z'],
    ['time\n2026-03-29 02:30', berlin, /never.*--dst/, { dst: 'earlier' }, '2026-03-29T00:30:00Z'],
    [
      'time\n46085.5',
      {},
      /Line 2: "46085.5".*--precision/,
      { precision: 'excel' },
      '2026-03-04T12:00:00Z',
    ],
    [
      'time\n1772611200\n1772611200000',
      {},
      /Line 3.*--precision/,
      { precision: 'ms' },
      '1970-01-21T12:23:31.200Z',
    ],
    [
      'date,time\n46085,08:00',
      {},
      /Line 2: "46085".*--precision/,
      { precision: 'excel' },
      ROWS[0][0],
    ],
    ['t v=1 1772611200', {}, /Line 1.*1772611200.*--precision/, { precision: 's' }, ROWS[0][0]],
    [`a,b\n${NOON},${NOON}`, {}, /"a", "b".*--time-column/, { timeColumn: 'B' }, NOON],
    [`${NOON},1\n${NOON},2`, {}, /Line 1.*--columns/, { columns: ['time', 'v'] }, NOON],
    ['a,b\nx,1', {}, /--time-column.*--no-time/, { time: false }, 'x'],
    ['t v=1\nt v=x', {}, /Line 2.*--accept-partial/, { acceptPartial: true }],
  ];
  for (const [file, options, message, flag, value] of cases) {
    await t.throwsAsync(read(file, options), { code: 'INVALID_ARGUMENT', message }, file);
    const { rows } = await read(file, { ...options, ...flag });
    t.is(rows[0][0], value ?? rows[0][0], file);
  }
});

test('types and spellings rest on the whole file, and on its other columns', async (t) => {
  const early = '03/04/2026;1.234;1;1\n'.repeat(10_000);
  const { types, rows, notes } = await read(`time;a;b;c\n${early}13/04/2026;1.234;0,5;x\n`);
  t.deepEqual(types, { time: 'TIMESTAMP_NS', a: 'BIGINT', b: 'DOUBLE', c: 'VARCHAR' });
  t.deepEqual(rows[0], ['2026-04-03T00:00:00Z', '1234', '1', '1']);
  for (const note of [/read as UTC/, /decimal comma/, /day first/, /"c" is text.*10002 has "x"/]) {
    t.regex(notes, note);
  }
});

test('a value keeps every digit, or stays text', async (t) => {
  const cases = [
    ['007', 'VARCHAR'],
    ['+4930123456', 'VARCHAR'],
    ['192.168.100.200', 'VARCHAR'],
    ['10-11-12', 'VARCHAR'],
    ['1e999', 'VARCHAR'],
    ['9'.repeat(40), 'VARCHAR'],
    ['18446744073709551615', 'UBIGINT'],
    ['-18446744073709551615', 'DECIMAL(38,0)'],
    ['0.12345678901234567891', 'DECIMAL(38,20)'],
    ['0.30000000000000004', 'DOUBLE'],
    ['2026-02-30', 'VARCHAR'],
    ['2026-02-28', 'DATE'],
  ];
  for (const [value, type] of cases) {
    t.like(await read(`time,v\n${NOON},${value}`), { types: { v: type }, rows: [[NOON, value]] });
  }
  t.regex((await read(`time,v\n${NOON},"$5"`)).notes, /"v" is text.*"\$5".*units/);
  const gaps = await read(`time,v,w\n${NOON},n/a,n/a\n${NOON},1,x\n`);
  t.deepEqual(gaps.rows[0], [NOON, null, 'n/a']);
  t.regex(gaps.notes, /"n\/a" in "v" as NULL at line 2/);
});

test('a table that exists gives the names and the types', async (t) => {
  const into = tableOf({ at: 'TIMESTAMP', Zip: 'TEXT', n: 'SMALLINT', ok: 'BOOL' }, { time: 'at' });
  const file = `TIMESTAMP,ZIP,N,OK\n${NOON},12,007,yes\n`;
  const { types, rows } = await read(file, { into });
  t.deepEqual(Object.keys(types), ['at', 'Zip', 'n', 'ok']);
  t.deepEqual(rows, [[NOON, '12', '7', 'true']]);
  for (const misfit of ['70000', '1.5', '1.234', 'x']) {
    await t.throwsAsync(read(`${file}${NOON},1,${misfit},no`, { into }), {
      message: /^Line 3: .*SMALLINT/,
    });
  }
  await t.throwsAsync(read('t n=1i\nt n=1.5', { into }), { message: /^Line 2: .*SMALLINT/ });
  t.is((await read(file, { type: fieldsOf({ zip: 'TEXT' }) })).types.ZIP, 'VARCHAR');
});

test('JSON keeps its lists, objects and odd keys', async (t) => {
  const { types, rows } = await read(
    `{"time":"${NOON}","__proto__":[1,2],"o":{"a":1},"m":[1],"f":NaN,"s":"12"}\n` +
      `{"time":"${NOON}","__proto__":[0.5],"o":{"b":"x"},"m":"x","F":1}\n`,
  );
  t.deepEqual(Object.values(types).slice(1), [
    'DOUBLE[]',
    'STRUCT("a" BIGINT, "b" VARCHAR)',
    'VARCHAR',
    'DOUBLE',
    'VARCHAR',
  ]);
  t.deepEqual(rows[0], [NOON, '[1,2]', '{"a":1,"b":null}', '[1]', 'NaN', '12']);
});

test('a broken file is refused by its line', async (t) => {
  const cases = [
    [`${CSV}${NOON},"a\n\n`, /^Line 4: .*never closed/],
    [`${HEADER}${NOON},"a\nb",1,1\n${NOON},a,b,1,1`, /^Line 4: "1" is beyond/],
    [`${CSV},a,1,1`, /^Line 4: .*no value/],
    [`${CSV}soon,a,1,1`, /^Line 4: "soon"/],
    [`${CSV}9999-01-01,a,1,1`, /^Line 4: .*2262/],
    [`${CSV}${NOON},${'x'.repeat(1 << 20)},1,1`, /^Line 4: The row takes/],
    [JSONL.slice(0, -9), /^Line 2: .*end of the file/],
    [`[${JSONL}`, /ends the list/],
    [`${JSONL}{"a":1,"a":2}`, /^Line 3: .*only once/],
    ['PK\x03\x04', /spreadsheet/],
  ];
  for (const [file, message] of cases) await t.throwsAsync(read(file), { message });
});

test('a header that is told is found below anything, and a look-up table loses no row', async (t) => {
  const preamble = '"Logger" 7, 12 V\n'.repeat(5000);
  t.deepEqual((await read(preamble + CSV, { headerLine: 5001 })).rows, ROWS);
  t.deepEqual((await read(CSV.replace('place', '"pla\nce"'))).rows, ROWS);
  const into = tableOf({ a: 'TEXT', b: 'BIGINT' }, { time: null });
  t.deepEqual((await read('a,b\nx,\nTotal,1\n', { into })).rows, [
    ['x', null],
    ['Total', '1'],
  ]);
  t.deepEqual((await read('date,sunrise\n2026-01-01,08:00')).types, {
    date: 'TIMESTAMP_NS',
    sunrise: 'TIME',
  });
});

test('a table is named after its file', (t) => {
  const names = ['a/cpu.csv.gz', 'cpu.gz', 'cpu', 'cpu.v2.CSV', '2026.03'].map(tableOfName);
  t.deepEqual(names, ['cpu', 'cpu', 'cpu', 'cpu.v2', '2026.03']);
});

test('where the bytes are split makes no difference', async (t) => {
  const scanners = [
    [`${CSV}"a""\r\n温", "" ,x\r\n\r`, (text) => scanText(text, new CsvScanner(','))],
    [`// c\r\n[${JSONL},{"a":[null,"\\"温"]}]\r\n`, (text) => openJson(() => text).rows()],
  ];
  for (const [file, scan] of scanners) {
    const bytes = Buffer.from(file);
    const recordsOf = async (...chunks) => {
      const records = [];
      for await (const some of scan(decodeText(chunks))) records.push(...some);
      return records;
    };
    const whole = await recordsOf(bytes);
    for (let at = 0; at < bytes.length; at++) {
      t.deepEqual(await recordsOf(bytes.subarray(0, at), bytes.subarray(at)), whole);
    }
  }
});

test('a damaged file is read or refused, and nothing else', async (t) => {
  const scraps = fc.oneof(
    fc.constantFrom(...'"\n\r,;\t.-:/{}[]\\ 09eT=\0ÿ', '', 'null', '1e400', '\\ud800', '13/13/13'),
    fc.string({ maxLength: 3 }),
  );
  const edits = fc.array(fc.tuple(fc.nat(), fc.nat(4), scraps), { minLength: 1, maxLength: 4 });
  const outcomes = new Set();
  const property = fc.asyncProperty(
    fc.constantFrom(CSV, JSONL, LINES),
    edits,
    async (text, edits) => {
      for (const [seed, length, scrap] of edits) {
        const at = seed % text.length;
        text = text.slice(0, at) + scrap + text.slice(at + length);
      }
      outcomes.add(
        await read(text).then(
          () => 'read',
          (error) => error.code ?? error.stack,
        ),
      );
    },
  );
  await fc.assert(property, { seed: 7, numRuns: Number(process.env.FUZZ_RUNS ?? 300) });
  t.deepEqual([...outcomes].sort(), ['INVALID_ARGUMENT', 'read']);
});
