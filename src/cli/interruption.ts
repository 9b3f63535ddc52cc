/** Under `npm start` one Ctrl-C arrives twice, so a repeat this soon is not a second request. */
const ECHO_MS = 1000;
const SIGNALS = ['SIGINT', 'SIGTERM'];

/**
 * Takes over SIGINT and SIGTERM, so that the command can flush before it ends. The abort's reason
 * is the signal's name. A later signal ends the process at once, in case the flush is stuck.
 */
export function catchInterruption(): AbortSignal {
  const controller = new AbortController();
  function interrupt(name: string): void {
    controller.abort(name);
    setTimeout(() => {
      for (const signal of SIGNALS) process.off(signal, interrupt);
    }, ECHO_MS).unref();
  }
  for (const signal of SIGNALS) process.on(signal, interrupt);
  return controller.signal;
}
