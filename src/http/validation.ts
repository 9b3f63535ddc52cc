/** Runs a route's schemas, and words their refusals. The operations check what the values mean. */
import { z } from 'zod';
import { invalid, show } from '../store/error.js';

function sentenceOf(issue: z.core.$ZodIssue, schema: z.ZodType, where: string): string {
  const key = issue.path.join('.');
  if (issue.code === 'unrecognized_keys') {
    const keys = schema instanceof z.ZodObject ? Object.keys(schema.shape) : [];
    const known = keys.length > 0 ? `The keys are ${keys.join(', ')}.` : 'It takes none.';
    return `${where} has the unknown key ${show(issue.keys[0])}. ${known}`;
  }
  if (issue.input === undefined) return `${where} needs the key "${key}".`;
  if (where === QUERY_STRING && Array.isArray(issue.input)) {
    return `${where} has the key "${key}" more than once.`;
  }
  return `${key} must be ${issue.message}, not ${show(issue.input)}.`;
}

/** Completes "must be …" for a schema that has no words of its own. */
function expectation(issue: z.core.$ZodRawIssue): string {
  if (issue.code === 'invalid_value') return `one of ${issue.values.map(String).join(', ')}`;
  if (issue.code !== 'invalid_type') return 'of another form';
  const words: Partial<Record<string, string>> = { string: 'text', boolean: 'true or false' };
  return words[issue.expected] ?? `a JSON ${issue.expected}`;
}

export const QUERY_STRING = 'The query string';

/** `where` leads the message, and reads like "The body". */
export function validate<T>(schema: z.ZodType<T>, value: unknown, where: string): T {
  const result = schema.safeParse(value, { reportInput: true, error: expectation });
  if (result.success) return result.data;
  const { issues } = result.error;
  // A misspelt key is also a missing one, and the misspelling is the better thing to hear of.
  const issue = issues.find(({ code }) => code === 'unrecognized_keys') ?? issues[0];
  throw invalid(sentenceOf(issue, schema, where));
}
