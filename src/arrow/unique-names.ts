import type { Field } from './types.js';

const known = new WeakMap<readonly Field[], string[]>();

/**
 * Names for the members of an object, where a repeat would hide a value. The second `a` becomes
 * `a:1`, and the third `a:2`, passing over any such name that a field has itself.
 */
export function uniqueNames(fields: readonly Field[]): string[] {
  let names = known.get(fields);
  if (names) return names;
  const given = new Set(fields.map(({ name }) => name));
  const suffixes = new Map<string, number>();
  names = fields.map(({ name }) => {
    let suffix = suffixes.get(name) ?? 0;
    while (suffix > 0 && given.has(`${name}:${suffix}`)) suffix++;
    suffixes.set(name, suffix + 1);
    return suffix === 0 ? name : `${name}:${suffix}`;
  });
  known.set(fields, names);
  return names;
}
