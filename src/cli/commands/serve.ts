/** `flightrec serve`. */
import { once } from 'node:events';
import { resolve } from 'node:path';
import type { Command } from 'commander';
import { ARCHIVE_KEYS } from '../../coordinator/archiving/options.js';
import { loadConfiguration } from '../../server/configuration.js';
import { DEFAULT_DATA, pick, SERVING_KEYS, WRITING_KEYS } from '../../server/settings.js';
import { configFlag, examples, settingFlags } from '../declare.js';
import { describeFailure } from '../failure.js';
import { tuneHeap } from '../heap.js';
import { catchInterruption } from '../interruption.js';
import { print, printable } from '../output.js';

async function run(command: Command): Promise<void> {
  tuneHeap();
  const interruption = catchInterruption();
  const { settings, file } = await loadConfiguration(command.opts());
  const { pino, destination, stdTimeFunctions } = await import('pino');
  const { serve } = await import('../../server/serve.js');
  const log = pino(
    {
      level: settings.logLevel ?? 'info',
      base: { pid: process.pid },
      timestamp: stdTimeFunctions.isoTime,
      formatters: { level: (level) => ({ level }) },
      hooks: { streamWrite: (line) => printable(line, '\n') },
    },
    destination({ fd: process.stderr.fd, sync: true }),
  );

  const server = await serve({
    ...pick(settings, [...SERVING_KEYS, ...WRITING_KEYS]),
    onWarning: (message) => log.warn(describeFailure(message)),
    onError: ({ code, message, cause }, call) =>
      log.error({ call, code, stack: cause instanceof Error ? cause.stack : undefined }, message),
  });
  try {
    const { archive, role } = settings;
    const data = role === 'reader' ? undefined : resolve(settings.data ?? DEFAULT_DATA);
    log.info({ url: server.url, data, archive, role, config: file }, 'listening');
    await print(`flightrec listening on ${server.url}`);
    if (!interruption.aborted) await once(interruption, 'abort');
    log.info({ signal: interruption.reason as string }, 'stopping');
  } finally {
    await server.close();
  }
  log.info('stopped');
}

export function addServe(program: Command): void {
  const command = program
    .command('serve')
    .summary('serve a store over Arrow Flight')
    .description(
      'Serve a store over Arrow Flight, and create it if it is absent. Logs go to standard ' +
        'error. SIGTERM or Ctrl-C flushes and exits.\n\n' +
        'A setting such as --block-size is also the variable FLIGHTREC_BLOCK_SIZE and the TOML ' +
        'key block_size. Flags outrank variables, which outrank the file.',
    )
    .action(() => run(command));
  const storeKeys = WRITING_KEYS.filter((key) => !ARCHIVE_KEYS.some((other) => other === key));
  settingFlags(command, 'Store:', ['data', ...storeKeys]);
  settingFlags(command, 'Archive:', ARCHIVE_KEYS);
  settingFlags(command, 'Server:', [...SERVING_KEYS.filter((key) => key !== 'data'), 'logLevel']);
  configFlag(command, 'Options:');
  examples(command, [
    'flightrec serve',
    'flightrec serve --data /var/lib/flightrec --size 100GiB --block-size 8MiB',
    'flightrec serve --archive s3://bucket/plant',
    'flightrec serve --archive s3://bucket/plant --role reader --port 8816',
    'flightrec serve --config /etc/flightrec.toml',
  ]);
}
