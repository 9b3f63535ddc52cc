import { writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import test from 'ava';
import { loadConfiguration } from '#dist/server/configuration.js';
import { tempDirectory } from '../support/temp.js';

function fileOf(t, contents) {
  const path = join(tempDirectory(t), 'settings.toml');
  writeFileSync(path, contents);
  return path;
}

async function load(t, { flags = {}, env = {}, toml = '' }) {
  return (await loadConfiguration({ config: fileOf(t, toml), ...flags }, env)).settings;
}

function refuses(t, sources, message) {
  return t.throwsAsync(load(t, sources), { code: 'INVALID_ARGUMENT', message });
}

test('flags outrank variables, which outrank the file, and nothing else is filled in', async (t) => {
  const settings = await load(t, {
    toml: 'port = 1\nmax_shards = 1\nsync-interval = "250ms"\nrecycle = false',
    env: { FLIGHTREC_PORT: '2', FLIGHTREC_MAX_SHARDS: '2', FLIGHTREC_RECYCLE: 'TRUE' },
    flags: { port: '0' },
  });
  t.deepEqual(settings, { port: 0, maxShards: 2, syncInterval: 250, recycle: true });
});

test('a folder and a URL outrank each other by their source', async (t) => {
  const url = 'grpc://127.0.0.1:0';
  t.deepEqual(await load(t, { env: { FLIGHTREC_URL: url }, flags: { data: 'a' } }), { data: 'a' });
  t.like(await load(t, { env: { FLIGHTREC_DATA: 'a' }, flags: { url } }), { url });
  t.like(await load(t, { env: { FLIGHTREC_DATA: 'a', FLIGHTREC_URL: url } }), { url });
});

test('a variable can name the file, whose paths start at its own folder', async (t) => {
  const file = fileOf(t, 'data = "ring"');
  t.deepEqual(await loadConfiguration({}, { FLIGHTREC_CONFIG: file }), {
    file,
    settings: { data: join(dirname(file), 'ring') },
  });
});

test("an archive in a file is a path from the file's folder, or a URL", async (t) => {
  const file = fileOf(t, 'archive = "cold"\narchive_keep_local = 0\ns3_path_style = false');
  t.deepEqual((await loadConfiguration({ config: file }, {})).settings, {
    archive: join(dirname(file), 'cold'),
    archiveKeepLocal: 0,
    s3PathStyle: false,
  });
  t.like(await load(t, { toml: 'archive = "s3://bucket/a//b/"' }), { archive: 's3://bucket/a/b' });
  await refuses(t, { env: { FLIGHTREC_ARCHIVE_AFTER: '5' } }, /FLIGHTREC_ARCHIVE_AFTER must be a/);
  await refuses(t, { flags: { role: 'boss' } }, /--role must be "writer" or "reader"/);
});

test('a file that was named must exist', async (t) => {
  const config = join(tempDirectory(t), 'absent.toml');
  await t.throwsAsync(loadConfiguration({ config }, {}), { code: 'NOT_FOUND', message: /absent/ });
});

test('an unknown setting is refused with its source and the nearest name', async (t) => {
  await refuses(t, { toml: 'blockSize = 1' }, /"blockSize" in .*settings\.toml.* is block_size\./);
  await refuses(t, { toml: '[server]\nport = 1' }, /"server" .*no sections/);
  await refuses(t, { toml: 'max_size = 1\nmax-size = 2' }, /max_size is set twice/);
  await refuses(
    t,
    { env: { FLIGHTREC_PROT: '1' } },
    /FLIGHTREC_PROT in the environment.* is FLIGHTREC_PORT\./,
  );
});

test('a malformed setting is refused by name and source, even if it is outranked', async (t) => {
  await refuses(t, { flags: { port: '65536' } }, /^--port must be a port/);
  await refuses(t, { flags: { host: '127.0.0.1:80' } }, /^--host must be .*no port/);
  await refuses(t, { flags: { data: '' } }, /^--data must be/);
  await refuses(t, { flags: { blockSize: '1MB' } }, /^--block-size must be a multiple.*"1MB"/);
  await refuses(t, { flags: { maxMessageSize: '2GiB' } }, /^--max-message-size must be/);
  await refuses(t, { env: { FLIGHTREC_RECYCLE: 'maybe' } }, /^FLIGHTREC_RECYCLE must be true/);
  await refuses(t, { env: { FLIGHTREC_MAX_SHARDS: '0' } }, /^FLIGHTREC_MAX_SHARDS must be/);
  await refuses(t, { toml: 'sync_interval = 5' }, /^sync_interval in .*toml must be a duration/);
  await refuses(t, { toml: 'max_pinned_share = 1' }, /^max_pinned_share in .* 0 to 0\.9/);
  await refuses(t, { toml: 'recycle = [true]' }, /^recycle in .* must be true/);
  await refuses(t, { toml: 'size = "big"', flags: { size: '1GiB' } }, /^size in .*toml must be/);
});

test('empty variables, and those that are not meant as settings, do no harm', async (t) => {
  const env = {
    FLIGHTREC_SIZE: '',
    FLIGHTREC_SAMPLES: 'samples',
    FLIGHTREC_PORT: 'tcp://127.0.0.1:8815',
    FLIGHTREC_PORT_8815_TCP_PORT: '8815',
    FLIGHTREC_SERVICE_HOST: '127.0.0.1',
  };
  t.deepEqual(await load(t, { env }), {});
});

test('the file reads the same in every Unicode encoding and with every line ending', async (t) => {
  const text = '# Café\ndatabase = "site"\nurl = "温度"\n';
  const utf16 = (string) => Buffer.from(string, 'utf16le');
  for (const toml of [
    `\uFEFF${text}`,
    text.replaceAll('\n', '\r\n'),
    text.replaceAll('\n', '\r'),
    utf16(`\uFEFF${text}`),
    utf16(`\uFEFF${text}`).swap16(),
    utf16(text),
    utf16(text).swap16(),
  ]) {
    t.deepEqual(await load(t, { toml }), { database: 'site', url: '温度' });
  }
});

test('a legacy code page or broken TOML is refused with its line', async (t) => {
  const toml = Buffer.from('port = 1\ndata = "café"', 'latin1');
  await refuses(t, { toml }, /line 2, is not UTF-8/);
  await refuses(t, { toml: 'port = 1\n\nsize = 1GiB' }, /^[^\n]*line 3, is not TOML[^\n]*$/);
  await refuses(t, { toml: 'port =\u00a08815' }, /line 1, .*no-break spaces/);
  await refuses(t, { toml: 'data = "C:\\data"' }, /line 1, .*single quotes/);
});

test('the example file is valid', async (t) => {
  const { settings } = await loadConfiguration({ config: 'examples/flightrec.toml' }, {});
  t.like(settings, { host: '127.0.0.1', port: 8815, recycle: true });
});
