/**
 * A writer's options as a DoPut schema's metadata. Arrow's metadata holds strings only, so JSON
 * values of other types travel together under one key.
 */
import { invalid, show } from '../store/error.js';
import type { WriterRequest } from '../store/requests.js';
import type { Metadata, WriterOptions } from '../store/types.js';
import { isJsonObject } from '../operations/json.js';
import { SCHEMA_KEYS } from './protocol.js';

export function toSchemaMetadata({ metadataJson, strict }: WriterRequest): Map<string, string> {
  return new Map([
    [SCHEMA_KEYS.metadata, metadataJson],
    [SCHEMA_KEYS.order, strict ? 'strict' : 'any'],
  ]);
}

function parseMetadata(text: string): Metadata {
  try {
    const metadata: unknown = JSON.parse(text);
    if (isJsonObject(metadata)) return metadata;
  } catch {
    // Text that is not JSON gets the same advice as JSON that is not an object.
  }
  throw invalid(`${SCHEMA_KEYS.metadata} must hold a JSON object, not ${show(text)}.`);
}

export function fromSchemaMetadata(entries: Map<string, string>): WriterOptions {
  const plain: [string, string][] = [];
  for (const [key, value] of entries) {
    if (!key.startsWith(SCHEMA_KEYS.prefix)) plain.push([key, value]);
    else if (key !== SCHEMA_KEYS.metadata && key !== SCHEMA_KEYS.order) {
      throw invalid(
        `The schema metadata ${show(key)} is not known for frames. The keys that start with ` +
          `${SCHEMA_KEYS.prefix} are ${SCHEMA_KEYS.metadata} and ${SCHEMA_KEYS.order}.`,
      );
    }
  }
  const typed = parseMetadata(entries.get(SCHEMA_KEYS.metadata) ?? '{}');
  return {
    metadata: { ...Object.fromEntries(plain), ...typed },
    order: entries.get(SCHEMA_KEYS.order) as WriterOptions['order'],
  };
}
