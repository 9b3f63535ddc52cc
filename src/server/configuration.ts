/** Gathers the settings. Flags outrank `FLIGHTREC_*` variables, which outrank the TOML file. */
import { existsSync } from 'node:fs';
import { dirname, resolve } from 'node:path';
import { closest } from 'fastest-levenshtein';
import { invalid, show } from '../store/error.js';
import { fileKeyOf, flagOf, SETTING_KEYS, SETTINGS, variableOf } from './settings.js';
import type { Setting, SettingKey, Settings } from './settings.js';

export const DEFAULT_FILE = 'flightrec.toml';
const FILE_VARIABLE = variableOf('config');

/**
 * Variables that share the prefix but are not settings: the folder of the tests' sample data, and
 * what Kubernetes and Docker links define in every container near a service named flightrec.
 */
const FOREIGN_VARIABLE = /^FLIGHTREC_(SAMPLES=|SERVICE_(HOST|PORT)|PORT_\d+_|PORT=(tcp|udp):)/;

type Environment = Record<string, string | undefined>;

export interface Configuration {
  settings: Settings;
  /** The TOML file that was read, if any. */
  file?: string;
}

function parsed(key: SettingKey, value: unknown, name: string): Settings {
  return { [key]: SETTINGS[key].parse(value, name) };
}

function fromFlags(flags: Record<string, unknown>): Settings {
  const settings: Settings = {};
  for (const key of SETTING_KEYS) {
    if (flags[key] !== undefined) Object.assign(settings, parsed(key, flags[key], flagOf(key)));
  }
  return settings;
}

function fromEnvironment(environment: Environment): Settings {
  const settings: Settings = {};
  for (const [name, value] of Object.entries(environment)) {
    // An empty variable counts as unset, since that is what a template makes of a missing value.
    if (!name.startsWith('FLIGHTREC_') || !value || name === FILE_VARIABLE) continue;
    if (FOREIGN_VARIABLE.test(`${name}=${value}`)) continue;
    const key = SETTING_KEYS.find((key) => variableOf(key) === name);
    if (key === undefined) {
      const nearest = closest(name.toUpperCase(), [...SETTING_KEYS.map(variableOf), FILE_VARIABLE]);
      throw invalid(`Unknown setting ${name} in the environment. The nearest is ${nearest}.`);
    }
    Object.assign(settings, parsed(key, value, name));
  }
  return settings;
}

async function fromFile(file: string): Promise<Settings> {
  const { readSettingsFile } = await import('./settings-file.js');
  const settings: Settings = {};
  for (const [name, value] of Object.entries(readSettingsFile(file))) {
    const key = SETTING_KEYS.find((key) => fileKeyOf(key) === name.replaceAll('-', '_'));
    if (key === undefined) {
      const isSection = show(value) === 'an object';
      const advice = isSection
        ? 'The file has no sections: put each setting at the top level.'
        : `The nearest is ${closest(name.toLowerCase(), SETTING_KEYS.map(fileKeyOf))}.`;
      throw invalid(`Unknown setting ${show(name)} in ${file}. ${advice}`);
    }
    if (key in settings) throw invalid(`${fileKeyOf(key)} is set twice in ${file}. Remove one.`);
    const { isPath, parse }: Setting<unknown> = SETTINGS[key];
    const result = parse(value, `${name} in ${file}`);
    const isLocal = isPath && !(result as string).startsWith('s3://');
    Object.assign(settings, { [key]: isLocal ? resolve(dirname(file), result as string) : result });
  }
  return settings;
}

function chooseFile(flag: unknown, environment: Environment): string | undefined {
  if (flag !== undefined) return SETTINGS.data.parse(flag, '--config');
  if (environment[FILE_VARIABLE]) return environment[FILE_VARIABLE];
  return existsSync(DEFAULT_FILE) ? DEFAULT_FILE : undefined;
}

/** `flags` is keyed like the settings, with `config` naming the file. Other keys are ignored. */
export async function loadConfiguration(
  flags: Record<string, unknown>,
  environment: Environment = process.env,
): Promise<Configuration> {
  const file = chooseFile(flags.config, environment);
  const layers = [
    file === undefined ? {} : await fromFile(file),
    fromEnvironment(environment),
    fromFlags(flags),
  ];
  const settings: Settings = {};
  for (const layer of layers) {
    // Both say where a command works, so a folder also outranks a lower source's URL.
    if (layer.data !== undefined) delete settings.url;
    Object.assign(settings, layer);
  }
  return { settings, file };
}
