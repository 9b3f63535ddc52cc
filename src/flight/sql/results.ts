/** A result on the wire. FlightInfo, GetSchema, a prepared statement and DoGet all get its schema here. */
import { encodeSchema } from '../../arrow/ipc/schema-encoder.js';
import { frameMessage } from '../../arrow/ipc/stream.js';
import { typeName } from '../../arrow/type-names.js';
import type { DataType, Field } from '../../arrow/types.js';
import type { Answer } from '../../sql/types.js';
import type { StreamName } from '../../store/names.js';
import type { Call } from '../call.js';
import { encodeJson } from '../../operations/json.js';
import { toFlightData } from '../protocol.js';
import { DB_SCHEMA } from './db-schema.js';
import { digitsOf } from './type-info.js';

const PREFIX = 'ARROW:FLIGHT:SQL:';

function metadataOf(type: DataType, table?: StreamName): Map<string, string> {
  const { precision, scale } = digitsOf(type);
  const entries = Object.entries({
    CATALOG_NAME: table?.database,
    // The protocol's text has the first spelling, and its Java and Go libraries read the second.
    DB_SCHEMA_NAME: table && DB_SCHEMA,
    SCHEMA_NAME: table && DB_SCHEMA,
    TABLE_NAME: table?.name,
    TYPE_NAME: typeName(type),
    PRECISION: precision,
    SCALE: scale,
    IS_AUTO_INCREMENT: table && 0,
    IS_CASE_SENSITIVE: table && Number(type.kind === 'utf8'),
    IS_SEARCHABLE: table && 1,
  });
  return new Map(
    entries.flatMap(([key, value]) => (value === undefined ? [] : [[PREFIX + key, String(value)]])),
  );
}

function schemaHeader(fields: Field[], table?: StreamName): Uint8Array {
  return encodeSchema(
    fields.map((field) => ({ ...field, metadata: metadataOf(field.type, table) })),
  );
}

/** The whole IPC message. With `table`, each field also says where it is from. */
export function schemaMessage(fields: Field[], table?: StreamName): Uint8Array {
  return frameMessage(schemaHeader(fields, table));
}

/** What a write reports, as `app_metadata`. */
export function notesOf({ rowsAffected }: Answer): Buffer | undefined {
  return rowsAffected === undefined ? undefined : encodeJson({ rowsAffected });
}

/** Holds one batch on its way and one in hand, so a client that stops reading stops the query. */
export async function sendAnswer(
  call: Call<'DoGet'> | Call<'DoExchange'>,
  answer: Answer,
): Promise<void> {
  try {
    call.write({ ...toFlightData(schemaHeader(answer.fields)), app_metadata: notesOf(answer) });
    for (let batch = await answer.next(); batch; batch = await answer.next()) {
      await call.send(toFlightData(batch.header, batch.body));
    }
  } finally {
    answer.close();
  }
}
