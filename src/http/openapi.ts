/** The description of the API, made from the schemas that validate it. */
import { z } from 'zod';
import { JSON_TYPE, jsonReply, type Outcome, route, type Route } from './route.js';
import { ERROR_BODY } from './status.js';
import { VERSION } from './version.js';

type JsonSchema = z.core.JSONSchema.JSONSchema;

const FAILURE = {
  description: 'A refusal or a failure. 503 and 507 carry Retry-After',
  content: { [JSON_TYPE]: { schema: { $ref: '#/components/schemas/Error' } } },
};

function jsonSchemaOf(schema: z.ZodType): JsonSchema {
  const described = z.toJSONSchema(schema, {
    io: 'input',
    unrepresentable: 'any',
    // On the wire a bigint is an integer like any other.
    override({ zodSchema, jsonSchema }) {
      if (zodSchema instanceof z.ZodBigInt) jsonSchema.type = 'integer';
    },
  });
  delete described.$schema;
  return described;
}

function mapValues<T>(record: Record<string, T>, convert: (value: T) => object): object {
  return Object.fromEntries(Object.entries(record).map(([key, value]) => [key, convert(value)]));
}

function contentOf(types: Record<string, z.ZodType | null>): object {
  return mapValues(types, (schema) => (schema ? { schema: jsonSchemaOf(schema) } : {}));
}

function parametersOf(schema: z.ZodType | undefined, place: 'path' | 'query'): object[] {
  const { properties = {}, required = [] } = schema ? jsonSchemaOf(schema) : {};
  return Object.entries(properties).map(([name, property]) => {
    const { description, ...rest } = property as JsonSchema;
    return { name, in: place, required: required.includes(name), description, schema: rest };
  });
}

function responseOf({ description, content, headers }: Outcome): object {
  return {
    description,
    content: content && contentOf(content),
    headers:
      headers && mapValues(headers, (description) => ({ description, schema: { type: 'string' } })),
  };
}

function operationOf({ summary, path, query, json, accepts, outcomes }: Route): object {
  const bodies = { ...(json && { [JSON_TYPE]: json }), ...accepts };
  return {
    summary,
    parameters: [...parametersOf(path, 'path'), ...parametersOf(query, 'query')],
    requestBody: (json ?? accepts) && { content: contentOf(bodies) },
    responses: { ...mapValues(outcomes, responseOf), default: FAILURE },
  };
}

function describe(routes: Route[]): object {
  const paths: Record<string, Record<string, object>> = {};
  for (const each of routes)
    (paths[each.url] ??= {})[each.method.toLowerCase()] = operationOf(each);
  return {
    openapi: '3.1.0',
    info: { title: 'flightrec', version: VERSION },
    paths,
    components: { schemas: { Error: jsonSchemaOf(ERROR_BODY) } },
  };
}

/** `/` and `/openapi.json`, for a server with these other routes. */
export function describingRoutes(others: Route[]): Route[] {
  let description: string | undefined;
  const own: Route[] = [
    route({
      method: 'GET',
      url: '/',
      summary: 'Says what this server is',
      outcomes: { 200: { description: 'A few lines', content: { 'text/plain': null } } },
      handle: () => ({
        status: 200,
        headers: { 'Content-Type': 'text/plain; charset=utf-8' },
        body:
          `flightrec ${VERSION}\n` +
          'This port serves HTTP and Arrow Flight.\n' +
          'The HTTP routes are described at /openapi.json\n',
      }),
    }),
    route({
      method: 'GET',
      url: '/openapi.json',
      summary: 'Describes the API',
      outcomes: { 200: { description: 'OpenAPI 3.1', content: { [JSON_TYPE]: null } } },
      handle: () => jsonReply((description ??= JSON.stringify(describe([...own, ...others])))),
    }),
  ];
  return own;
}
