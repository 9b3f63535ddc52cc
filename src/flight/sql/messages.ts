/** Flight SQL's protobuf messages, loaded from proto/. A field that was left out is undefined. */
import { fileURLToPath } from 'node:url';
import { loadSync, type MessageTypeDefinition } from '@grpc/proto-loader';
import { FlightrecError, invalid, show } from '../../store/error.js';

const FLIGHT = 'arrow.flight.protocol.';
const SQL = `${FLIGHT}sql.`;
const TYPE_URL = `type.googleapis.com/${SQL}`;

const FILES = ['actions.proto', 'sql/flight_sql.proto'].map((file) =>
  fileURLToPath(new URL(`../../../proto/arrow/flight/protocol/${file}`, import.meta.url)),
);

// protobufjs has Google's file built in.
const DEFINITIONS = loadSync(['google/protobuf/any.proto', ...FILES], {
  keepCase: true,
  longs: Number,
  enums: String,
}) as Partial<Record<string, MessageTypeDefinition<object, object>>>;

interface Text {
  query?: string;
  transaction_id?: Buffer;
}

interface Prepared {
  prepared_statement_handle?: Buffer;
}

export interface Ingest {
  table_definition_options?: { if_not_exist?: string; if_exists?: string };
  table?: string;
  schema?: string;
  catalog?: string;
  temporary?: boolean;
  transaction_id?: Buffer;
  options?: Record<string, string>;
}

export interface TableFilter {
  catalog?: string;
  db_schema_filter_pattern?: string;
  table_name_filter_pattern?: string;
  table_types?: string[];
  include_schema?: boolean;
}

export interface MetadataCommands {
  CommandGetSqlInfo: { info?: number[] };
  CommandGetXdbcTypeInfo: { data_type?: number };
  CommandGetCatalogs: object;
  CommandGetDbSchemas: Pick<TableFilter, 'catalog' | 'db_schema_filter_pattern'>;
  CommandGetTables: TableFilter;
  CommandGetTableTypes: object;
  CommandGetPrimaryKeys: { catalog?: string; db_schema?: string; table?: string };
  CommandGetExportedKeys: object;
  CommandGetImportedKeys: object;
  CommandGetCrossReference: object;
}

/** At most one key is set, and none when the option is to be cleared. */
export interface OptionValue {
  string_value?: string;
}

export interface Messages extends MetadataCommands {
  CommandStatementQuery: Text;
  CommandStatementUpdate: Text;
  CommandStatementIngest: Ingest;
  CommandPreparedStatementQuery: Prepared;
  CommandPreparedStatementUpdate: Prepared;
  TicketStatementQuery: { statement_handle?: Buffer };
  DoPutUpdateResult: { record_count?: number };
  DoPutPreparedStatementResult: Prepared;
  ActionCreatePreparedStatementRequest: Text;
  ActionCreatePreparedStatementResult: Prepared & {
    dataset_schema?: Uint8Array;
    parameter_schema?: Uint8Array;
    is_update?: boolean;
  };
  ActionClosePreparedStatementRequest: Prepared;
  ActionCancelQueryRequest: { info?: Buffer };
  ActionCancelQueryResult: { result?: string };
  CancelFlightInfoRequest: { info?: Buffer };
  CancelFlightInfoResult: { status?: string };
  SetSessionOptionsRequest: { session_options?: Record<string, OptionValue> };
  SetSessionOptionsResult: { errors?: Record<string, { value: string }> };
  GetSessionOptionsResult: { session_options?: Record<string, OptionValue> };
  CloseSessionResult: { status?: string };
}

export type MessageName = keyof Messages;

/** A message with its name, on which a `switch` narrows it. */
export type Named<Name extends MessageName = MessageName> = {
  [Each in Name]: { name: Each; message: Messages[Each] };
}[Name];

function definitionOf(name: string): MessageTypeDefinition<object, object> {
  const definition = DEFINITIONS[SQL + name] ?? DEFINITIONS[FLIGHT + name] ?? DEFINITIONS[name];
  if (definition) return definition;
  throw new FlightrecError('INTERNAL', `proto/ does not define ${name}.`);
}

const ANY = definitionOf('google.protobuf.Any');

export function encode<Name extends MessageName>(name: Name, message: Messages[Name]): Buffer {
  return definitionOf(name).serialize(message);
}

export function decode<Name extends MessageName>(
  name: Name,
  bytes: Buffer = Buffer.alloc(0),
): Messages[Name] {
  const definition = definitionOf(name);
  try {
    return definition.deserialize(bytes);
  } catch {
    throw invalid(`The ${name} is not the protobuf message that Flight SQL defines.`);
  }
}

/** Encodes a message inside a `google.protobuf.Any`. */
export function pack<Name extends MessageName>(name: Name, message: Messages[Name]): Buffer {
  return ANY.serialize({ type_url: TYPE_URL + name, value: encode(name, message) });
}

/** Undefined if the bytes are not a `google.protobuf.Any` with something of Flight SQL's in it. */
export function tryUnpack(bytes: Buffer | undefined): Named | undefined {
  // The key of `type_url`, which every encoder writes first. A JSON ticket stops here.
  if (bytes?.[0] !== 0x0a) return undefined;
  let any: { type_url?: string; value?: Buffer };
  try {
    any = ANY.deserialize(bytes);
  } catch {
    return undefined;
  }
  const type = any.type_url?.slice(any.type_url.lastIndexOf('/') + 1);
  if (!type?.startsWith(SQL)) return undefined;
  const name = type.slice(SQL.length) as MessageName;
  if (name.includes('Substrait')) throw noSubstrait();
  if (DEFINITIONS[type]?.format !== ANY.format) {
    throw new FlightrecError('UNIMPLEMENTED', `Flight SQL's ${show(name)} is not supported.`);
  }
  return { name, message: decode(name, any.value) } as Named;
}

/** `what` leads the error. */
export function unpack(bytes: Buffer | undefined, what: string): Named {
  const named = tryUnpack(bytes);
  if (named) return named;
  throw invalid(`${what} must be a Flight SQL message, inside a google.protobuf.Any.`);
}

export function unpackAs<Name extends MessageName>(
  name: Name,
  bytes: Buffer | undefined,
  what: string,
): Messages[Name] {
  const named = unpack(bytes, what);
  if (named.name === name) return named.message as Messages[Name];
  throw invalid(`${what} must be a ${name}, not a ${named.name}.`);
}

export function noSubstrait(): FlightrecError {
  return new FlightrecError('UNIMPLEMENTED', 'Substrait plans are not supported. Send SQL.');
}

export function noTransactions(): FlightrecError {
  return new FlightrecError(
    'UNIMPLEMENTED',
    'There are no transactions: each statement is durable when it returns. Turn auto-commit on.',
  );
}

export function refuseTransaction({ transaction_id }: Text): void {
  if (transaction_id?.length) throw noTransactions();
}
