/**
 * Takes over SIGINT and SIGTERM, so that the command can flush before it ends. The abort's reason
 * is the signal's name. Repeats are ignored: under `npm start`, one Ctrl-C arrives twice.
 */
export function catchInterruption(): AbortSignal {
  const controller = new AbortController();
  for (const name of ['SIGINT', 'SIGTERM']) process.on(name, () => controller.abort(name));
  return controller.signal;
}
