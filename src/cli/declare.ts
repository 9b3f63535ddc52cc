/** The flags and the help that commands have in common. */
import { type Command, Option } from 'commander';
import { DEFAULT_FILE } from '../server/configuration.js';
import { flagOf, LOCATION_KEYS, SETTINGS } from '../server/settings.js';
import type { Setting, SettingKey } from '../server/settings.js';
import { timeValue } from './values.js';

export interface RangeFlags {
  from?: bigint;
  to?: bigint;
}

export interface JsonFlag {
  json?: boolean;
}

export interface DryRunFlag {
  dryRun?: boolean;
}

/** A flag whose value goes through `parse`, which is told the flag's name and its earlier value. */
export function valueFlag<T>(
  flags: string,
  help: string,
  parse: (text: string, name: string, earlier?: T) => T,
): Option {
  const option = new Option(flags, help);
  return option.argParser((text, earlier?: T) => parse(text, `--${option.name()}`, earlier));
}

export function settingFlags(command: Command, heading: string, keys: readonly SettingKey[]): void {
  for (const key of keys) {
    const { argument, help }: Setting<unknown> = SETTINGS[key];
    const flag = flagOf(key);
    if (argument !== undefined) {
      command.addOption(new Option(`${flag} <${argument}>`, help).helpGroup(heading));
      continue;
    }
    // With the positive form declared first, commander leaves an absent switch undefined.
    command.addOption(new Option(flag).hideHelp());
    command.addOption(new Option(flag.replace('--', '--no-'), help).helpGroup(heading));
  }
}

export function configFlag(command: Command, heading: string): void {
  const help = `a TOML file of settings (default: ${DEFAULT_FILE}, if it exists)`;
  command.addOption(new Option('--config <file>', help).helpGroup(heading));
}

/** The flags that say which store a command works on. */
export function targetFlags(
  command: Command,
  keys: readonly SettingKey[] = ['data', 'url', 'database'],
): void {
  settingFlags(command, 'Where:', keys);
  configFlag(command, 'Where:');
  command.options.find((option) => option.name() === 'url')?.conflicts('data');
}

/** The flags that reach an archive from a folder, or with the role `reader` from none. */
export function archiveFlags(command: Command): void {
  const keys = [...LOCATION_KEYS, 'role'] as const;
  settingFlags(command, 'The archive, without --url:', keys);
  command.options.find((option) => option.name() === 'url')?.conflicts([...keys]);
}

export function rangeFlags(command: Command, { required = false } = {}): void {
  const from = 'from this time on: now, -5m, RFC 3339, or nanoseconds since 1970';
  const to = 'up to this time, which is left out';
  command.addOption(valueFlag('--from <time>', from, timeValue).makeOptionMandatory(required));
  command.addOption(valueFlag('--to <time>', to, timeValue).makeOptionMandatory(required));
}

export function jsonFlag(command: Command): void {
  command.option('--json', 'print JSON');
}

export function dryRunFlag(command: Command, help: string): void {
  command.option('--dry-run', help);
}

export function examples(command: Command, lines: string[]): void {
  command.addHelpText('after', `\nExamples:\n${lines.map((line) => `  ${line}`).join('\n')}`);
}
