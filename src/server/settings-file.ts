/** Reads the TOML file, in the encodings that editors and Windows shells save it in. */
import { readFileSync } from 'node:fs';
import { parse, TomlError } from 'smol-toml';
import { invalid, toFlightrecError } from '../store/error.js';

/** Without a byte-order mark, UTF-16 shows in the zero half of the first character. */
function encodingOf([first, second]: Uint8Array): string {
  if ((first === 0xff && second === 0xfe) || second === 0) return 'utf-16le';
  if ((first === 0xfe && second === 0xff) || first === 0) return 'utf-16be';
  return 'utf-8';
}

function decode(bytes: Uint8Array, path: string): string {
  const encoding = encodingOf(bytes);
  try {
    return new TextDecoder(encoding, { fatal: true }).decode(bytes);
  } catch {
    // A guess at the code page could put the store in a folder with another name.
    const [readable] = new TextDecoder(encoding).decode(bytes).split('\uFFFD');
    const line = readable.split('\n').length;
    throw invalid(`${path}, line ${line}, is not ${encoding.toUpperCase()}. Save it as UTF-8.`);
  }
}

function adviceFor(line: string): string {
  // Text pasted from a web page or a word processor looks right, and is not.
  if (/[^\S \t]|[“”‘’]/.test(line)) return 'Retype its no-break spaces or curly quotes.';
  if (line.includes('\\')) return "Put a Windows path in single quotes, like data = 'C:\\data'.";
  return 'A line reads like size = "1GiB" or port = 8815.';
}

export function readSettingsFile(path: string): Record<string, unknown> {
  let lines: string[] = [];
  try {
    lines = decode(readFileSync(path), path).split(/\r\n|\r|\n/);
    return parse(lines.join('\n'));
  } catch (error) {
    if (!(error instanceof TomlError)) throw toFlightrecError(error, `Cannot read ${path}`);
    const [reason] = error.message.replace(/^Invalid TOML document: /, '').split('\n');
    const advice = adviceFor(lines[error.line - 1] ?? '');
    throw invalid(`${path}, line ${error.line}, is not TOML: ${reason}. ${advice}`);
  }
}
