/** Words the library's errors for someone at a command line. */
import { flagOf, SETTING_KEYS } from '../server/settings.js';
import { FlightrecError, toFlightrecError } from '../store/error.js';

export const EXIT_FAILURE = 1;
/** An unknown command or flag, or a missing argument. */
export const EXIT_USAGE = 2;

const OPTION_NAMES = [
  ...SETTING_KEYS.filter((key) => /[A-Z]/.test(key)),
  ...['afterSeq', 'after_seq', 'minBytes', 'maxBytes', 'maxAge'],
  '(?<=(?:[Rr]aise|[Ll]ower|below) )size',
];
const QUOTED = String.raw`"(?:[^"\\]|\\.)*"`;
/** A whole word that is no part of a path, with its flag if that follows in brackets. */
const NAMED = String.raw`(?<![^\s(])(${OPTION_NAMES.join('|')})(?![\w/\\]|\.\w)(?: \(--[a-z-]+\))?`;
// Quoted text is the user's own, and is matched only to be left alone.
const OPTION_NAME = new RegExp(`${QUOTED}|${NAMED}`, 'g');

/** The error's message, with the library's `blockSize` spelt `--block-size`. */
export function describeFailure(error: unknown): string {
  return toFlightrecError(error).message.replace(OPTION_NAME, (match, name?: string) =>
    name === undefined ? match : flagOf(name),
  );
}

/** The same failure, with a sentence more. */
export function withAdvice(error: unknown, advice: string): FlightrecError {
  const { code, message } = toFlightrecError(error);
  const stop = message.endsWith('.') ? '' : '.';
  return new FlightrecError(code, `${message}${stop} ${advice}`, { cause: error });
}
