/**
 * The `parameter_schema` of a prepared statement. Most clients ignore it and send what they like,
 * which is taken. JDBC fills exactly this schema, and so decides what is in it.
 */
import * as arrow from 'apache-arrow';
import { encodeSchema } from '../../arrow/ipc/schema-encoder.js';
import { frameMessage } from '../../arrow/ipc/stream.js';
import type { DataType, Field } from '../../arrow/types.js';
import { batchOfParameters } from '../../arrow/values.js';
import { FlightrecError } from '../../store/error.js';
import type { Statement } from '../../sql/types.js';
import { schemaHeaderOf } from './metadata-encoder.js';

/** Resolves if the statement binds. */
type Describe = (statement: Statement) => Promise<unknown>;

const TEXT: DataType = { kind: 'utf8' };

/**
 * JDBC puts only strings in a text field and only numbers in a numeric one, so no one type serves
 * every placeholder that SQL leaves open. Each is tried with these values, in order. A place that
 * takes even bytes takes anything, as in `select ?`. `v + ?` takes a number.
 */
const TRIALS: [value: unknown, type: DataType][] = [
  [new Uint8Array(1), TEXT],
  [0.5, { kind: 'float64' }],
  [new Date(0), { kind: 'timestamp' }],
];
/** Each trial binds the statement again. Placeholders beyond these are text. */
const MAX_TRIED = 16;

async function guessType(
  describe: Describe,
  statement: Statement,
  count: number,
  place: number,
): Promise<DataType> {
  for (const [value, type] of TRIALS) {
    const values = Array.from({ length: count }, (_, index) => (index === place ? value : null));
    try {
      await describe({ ...statement, parameters: batchOfParameters(values) });
      return type;
    } catch (error) {
      if (!(error instanceof FlightrecError) || error.code !== 'INVALID_ARGUMENT') throw error;
    }
  }
  return TEXT;
}

/** JDBC writes milliseconds into a time of any unit. */
function inMilliseconds(field: arrow.Field): arrow.Field {
  if (arrow.DataType.isTimestamp(field.type)) {
    return field.clone({ type: new arrow.TimestampMillisecond('UTC') });
  }
  return arrow.DataType.isTime(field.type)
    ? field.clone({ type: new arrow.TimeMillisecond() })
    : field;
}

/** The whole IPC message. */
export async function parameterSchema(
  describe: Describe,
  statement: Statement,
  parameters: Field[],
): Promise<Uint8Array> {
  const typed: Field[] = [];
  let tried = 0;
  for (const [place, { name, type }] of parameters.entries()) {
    if (type.kind !== 'null') typed.push({ name, type });
    else if (tried++ >= MAX_TRIED) typed.push({ name, type: TEXT });
    else typed.push({ name, type: await guessType(describe, statement, parameters.length, place) });
  }
  const { fields } = arrow.Message.decode(encodeSchema(typed)).header() as arrow.Schema;
  return frameMessage(schemaHeaderOf(new arrow.Schema(fields.map(inMilliseconds))));
}
