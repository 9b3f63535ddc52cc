import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import test from 'ava';
import { FRAMES, SEGMENTS, STREAMS } from '#dist/http/shapes.js';
import { frames, schema } from '../flight/support/ipc.js';
import { ask, curl, record, shareServer, startServer, stored, urlOf } from './support.js';

const shared = shareServer(test, { store: { syncInterval: '1h' } });
const JPEG = Buffer.from('ffd8ffe000104a46494600010d0a2500ffd9', 'hex');

function at(stream, rest = '') {
  return `/api/v1/streams/${stream}/frames${rest}`;
}

test('curl posts a JPEG, whatever it calls it, and gets the same bytes back', async (t) => {
  const file = join(shared.directory, 'door.jpg');
  writeFileSync(file, JPEG);
  const url = urlOf(shared) + at('camera');
  const types = ['image/jpeg', 'application/json', 'text/plain; charset=utf-8', 'jpeg', ''];
  const ways = [
    ['--data-binary', `@${file}`],
    ['--form', 'note=hello', '--form', `image=@${file}`],
    ['--data-binary', `@${file}`, '--header', 'Transfer-Encoding: chunked'],
    ['--data-binary', `@${file}`, '--http2'],
    ...types.map((type) => ['--data-binary', `@${file}`, '--header', `Content-Type: ${type}`]),
  ];
  for (const [seq, flags] of ways.entries()) {
    await curl('--fail', ...flags, url);
    const reply = await ask(shared, `GET ${at('camera', '/latest')}`);
    const headers = { 'content-type': 'image/jpeg', 'flightrec-seq': String(seq) };
    t.like(reply, { status: 200, headers }, flags.join(' '));
    t.deepEqual(reply.bytes, JPEG);
  }
  t.deepEqual(await curl('--fail', `${url}/0`), JPEG);
  t.regex(String(await curl('--form', `a=@${file}`, '--form', `b=@${file}`, url)), /one file/);
});

test('concurrent posts to one stream all succeed, in one segment, with times that follow seq', async (t) => {
  const posts = Array.from({ length: 40 }, (_, n) => ask(shared, `POST ${at('busy')}`, `${n}`));
  const replies = await Promise.all(posts);
  const payloads = await stored(shared.coordinator, 'busy');
  for (const [n, { status, headers }] of replies.entries()) {
    t.deepEqual([status, payloads[headers['flightrec-seq']]], [204, `${n}`]);
  }
  const listed = (await ask(shared, `GET ${at('busy')}`)).json.frames;
  const times = listed.map(({ time }) => Date.parse(time));
  t.deepEqual(times, times.toSorted());
  const { json } = await ask(shared, 'GET /api/v1/streams/busy/segments');
  t.is(SEGMENTS.parse(json).segments.length, 1);
});

test('concurrent posts with different metadata each land in a segment that has theirs', async (t) => {
  const post = (n) => ask(shared, `POST ${at('mixed', `?metadata={"n":${n % 2}}`)}`, `${n % 2}`);
  await Promise.all([0, 1, 2, 3, 4, 5].map(post));
  let current;
  for await (const { metadata, data } of shared.coordinator.read('mixed')) {
    t.is(String((current = metadata ?? current).n), Buffer.from(data).toString());
  }
  t.plan(6);
});

test('posts give way to a Flight writer, and are 409 while it is open', async (t) => {
  await ask(shared, `POST ${at('turns')}`, 'http');
  const camera = shared.raw.openPut('turns', schema());
  await camera.opened;
  const refused = await ask(shared, `POST ${at('turns')}`, 'no');
  t.like(refused, { status: 409, json: { code: 'ALREADY_EXISTS' } });
  camera.call.end(frames([1, 'flight']));
  t.like(await camera.ended, { code: 'OK' });
  await ask(shared, `POST ${at('turns')}`, 'again');
  t.deepEqual(await stored(shared.coordinator, 'turns'), ['http', 'flight', 'again']);
});

test('posts reach more streams than a small store can have open', async (t) => {
  const own = await startServer(t, { store: { size: '512KiB', blockSize: '64KiB' } });
  for (let n = 0; n < 12; n++) t.is((await ask(own, `POST ${at(`s${n}`)}`, 'x')).status, 204);
});

test('a frame keeps its time, flags and aux to the last digit', async (t) => {
  const fields = 'time=2026-01-01T02:00:00.000000001+02:00&flags=4294967294&keyframe';
  const query = `?db=exact&${fields}&aux=-9223372036854775807&no_sync=true`;
  await ask(shared, `POST ${at('door', query)}`, gzipSync('abc'), { 'content-encoding': 'gzip' });
  t.like((await ask(shared, `GET ${at('door', '/latest?db=exact')}`)).headers, {
    'flightrec-time': '2026-01-01T00:00:00.000000001Z',
    'flightrec-flags': '4294967295',
    'flightrec-aux': '-9223372036854775807',
  });
  const { text } = await ask(shared, `GET ${at('door', '?database=exact&data=true')}`);
  t.regex(text, /"aux":-9223372036854775807,"size":3,"metadata":\{\},"data":"YWJj"/);
});

test('the frame at a time is the one showing then, also when the clock stepped back', async (t) => {
  await record(
    shared.coordinator,
    'clock',
    [100, 200, 300, 50].map((time) => [time, `${time}`]),
  );
  const get = (rest) => ask(shared, `GET ${at('clock', rest)}`);
  for (const [rest, text] of [
    ['/latest', '50'],
    ['/latest?at=200', '200'],
    ['/latest?at=299', '200'],
    ['/latest?at=9223372036854775807', '300'],
    ['/2', '300'],
  ]) {
    t.like(await get(rest), { status: 200, text }, rest);
  }
  for (const rest of ['/latest?at=49', '/4', '/latest?db=none', '?db=none']) {
    t.like(await get(rest), { status: 404, json: { code: 'NOT_FOUND' } }, rest);
  }
});

test('a listing takes a range, pages by seq, and shows what was deleted', async (t) => {
  await record(
    shared.coordinator,
    'list',
    [0, 1, 2, 3, 4, 5].map((n) => [n, 'x', n === 1 ? 1 : 0]),
  );
  const list = async (query) => FRAMES.parse((await ask(shared, `GET ${at('list', query)}`)).json);
  const seqs = async (query) => (await list(query)).frames.map(({ seq }) => seq);
  t.deepEqual(await seqs('?from=2&to=4'), [2, 3]);
  t.deepEqual(await seqs('?from=3&to=4&keyframe=true'), [1, 2, 3]);
  t.deepEqual(await seqs('?after_seq=3&limit=1'), [4]);
  t.deepEqual(await seqs('?reverse&limit=2'), [5, 4]);
  t.deepEqual(await seqs('?from=9'), []);

  const remove = async (query) => (await ask(shared, `DELETE ${at('list', query)}`)).json;
  for (const slip of ['', '?from=2&too=4', '?from=2&to=', '?from=2&dryrun=true']) {
    t.like(await remove(slip), { code: 'INVALID_ARGUMENT' }, slip);
  }
  t.deepEqual(await remove('?from=2&to=4&dry_run'), { would_delete: 2 });
  t.deepEqual(await remove('?from=2&to=4'), { deleted: 2 });
  t.deepEqual((await list('')).frames[2].gap, { from_seq: 2, to_seq: 4, reason: 'deleted' });
  t.is((await ask(shared, `GET ${at('list', '/2')}`)).status, 404);
});

test('any name works, and its slashes need no escape', async (t) => {
  const names = ['site 1/door', '温度', '007', '50%?#+;', 'a/frames', '../x', 'é'.repeat(100)];
  for (const name of names) {
    const escaped = encodeURIComponent(name);
    t.is((await ask(shared, `POST ${at(escaped, '?db=names')}`, name)).status, 204, name);
    const plain = escaped.replaceAll('%2F', '/');
    t.is((await ask(shared, `GET ${at(plain, '/latest?db=names')}`)).text, name);
  }
  const { streams } = STREAMS.parse((await ask(shared, 'GET /api/v1/streams?db=names')).json);
  t.deepEqual(streams.map(({ name }) => name).sort(), names.toSorted());
});

test('a payload is never served as something that a browser runs', async (t) => {
  for (const [type, body] of [
    ['text/html', '<!doctype html><script>document.title = 1</script>'],
    ['image/svg+xml', '<svg xmlns="http://www.w3.org/2000/svg"/>'],
    ['image/jpeg', ''],
  ]) {
    await ask(shared, `POST ${at('page')}`, body, { 'content-type': type });
    const { headers, text } = await ask(shared, `GET ${at('page', '/latest')}`);
    t.is(text, body);
    t.like(headers, {
      'content-type': 'application/octet-stream',
      'content-disposition': 'attachment',
      'x-content-type-options': 'nosniff',
    });
    t.regex(headers['content-security-policy'], /sandbox/);
  }
});

test('a post with a slip is refused, names it, and stores nothing', async (t) => {
  for (const [query, message, body = 'x'] of [
    ['?tme=5', /unknown key "tme".*time/],
    ['?time=yesterday', /time must be an RFC 3339/],
    ['?time=1&time=2', /more than once/],
    ['?flags=4294967296&keyframe=true', /flags/],
    ['?aux=1.5', /aux must be a whole number, not "1.5"/],
    ['?aux=9223372036854775808', /aux/],
    ['?no_sync=maybe', /no_sync must be true or false/],
    ['?metadata=[]', /JSON object/],
    ['?db=a&database=b', /two databases/],
    ['', /block/, Buffer.alloc(300_000)],
  ]) {
    const { status, json } = await ask(shared, `POST ${at('slips', query)}`, body);
    t.is(status, 400, query);
    t.regex(json.message, message);
  }
  await ask(shared, `POST ${at('slips')}`, 'good');
  t.deepEqual(await stored(shared.coordinator, 'slips'), ['good']);
});
