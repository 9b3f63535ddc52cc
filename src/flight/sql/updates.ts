/** DoPut of Flight SQL: updates, parameters and bulk ingest. Each is answered by one PutResult. */
import type { Statement } from '../../sql/types.js';
import { FlightrecError, invalid, show } from '../../store/error.js';
import { checkTableName } from '../../store/names.js';
import { KEY_METADATA } from '../../table/key.js';
import type { Call } from '../call.js';
import type { Context } from '../context.js';
import { keyOf, receiveRows, RowReader } from '../put-rows.js';
import type { Upload } from '../upload.js';
import { DB_SCHEMA, isDbSchema } from './db-schema.js';
import { handleOf } from './handles.js';
import { encode, type Ingest, refuseTransaction, unpack } from './messages.js';
import { readParameters } from './parameters.js';
import { misplaced } from './queries.js';

const IF_ABSENT: Partial<Record<string, 'create' | 'fail'>> = {
  TABLE_NOT_EXIST_OPTION_UNSPECIFIED: 'create',
  TABLE_NOT_EXIST_OPTION_CREATE: 'create',
  TABLE_NOT_EXIST_OPTION_FAIL: 'fail',
};

const IF_PRESENT: Partial<Record<string, 'append' | 'fail' | 'replace'>> = {
  TABLE_EXISTS_OPTION_UNSPECIFIED: 'append',
  TABLE_EXISTS_OPTION_FAIL: 'fail',
  TABLE_EXISTS_OPTION_APPEND: 'append',
  TABLE_EXISTS_OPTION_REPLACE: 'replace',
};

/** Resolves to the rows affected. A query runs to its end, for its failure if it has one. */
async function update(
  call: Call<'DoPut'>,
  statement: Statement,
  context: Context,
): Promise<number> {
  const answer = await context.coordinator.statements.run(statement, call.signal);
  try {
    while (await answer.next());
    return answer.rowsAffected ?? 0;
  } finally {
    answer.close();
  }
}

function checkIngest(command: Ingest): void {
  refuseTransaction(command);
  if (command.temporary) {
    throw new FlightrecError(
      'UNIMPLEMENTED',
      'There are no temporary tables. Ingest into a plain table, and drop it afterwards.',
    );
  }
  if (command.schema && !isDbSchema(command.schema)) {
    throw new FlightrecError(
      'NOT_FOUND',
      `There is no schema ${show(command.schema)}: every database has the one schema ` +
        `${DB_SCHEMA}. To choose a database, name it as the catalog.`,
    );
  }
  const unknown = Object.keys(command.options ?? {}).find((key) => key !== KEY_METADATA);
  if (unknown !== undefined) {
    throw invalid(`Ingest has no option ${show(unknown)}. Its one option is ${KEY_METADATA}.`);
  }
}

/** Resolves to the number of rows, once they are durable. */
async function ingest(
  call: Call<'DoPut'>,
  upload: Upload,
  command: Ingest,
  { coordinator, sql }: Context,
): Promise<number> {
  checkIngest(command);
  const {
    if_not_exist = 'TABLE_NOT_EXIST_OPTION_UNSPECIFIED',
    if_exists = 'TABLE_EXISTS_OPTION_UNSPECIFIED',
  } = command.table_definition_options ?? {};
  const [ifAbsent, ifPresent] = [IF_ABSENT[if_not_exist], IF_PRESENT[if_exists]];
  if (!ifAbsent || !ifPresent)
    throw invalid("The ingest's mode is not one that Flight SQL defines.");
  const name = checkTableName(
    command.table ?? '',
    command.catalog || sql.sessions.databaseOf(call),
  );
  const reader = new RowReader(upload, await upload.requiredSchema());
  const { fields, metadata } = reader.decoder;
  const tables = coordinator.tableSet;
  const sender = await tables.sender(name, {
    fields,
    key: keyOf(new Map([...metadata, ...Object.entries(command.options ?? {})])),
    mode: { ifAbsent, ifPresent, needsTime: false },
    signal: call.signal,
  });
  await receiveRows(call, upload, reader, { tables, name, sender });
  return sender.written;
}

export async function putCommand(
  call: Call<'DoPut'>,
  upload: Upload,
  context: Context,
): Promise<void> {
  const { sql } = context;
  const command = unpack(upload.descriptor?.cmd, 'A command');
  const report = (rows: number): void => {
    call.write({ app_metadata: encode('DoPutUpdateResult', { record_count: rows }) });
  };
  switch (command.name) {
    case 'CommandStatementUpdate':
      // Some clients wait for the count before they end their side, and still write to it after.
      report(await update(call, sql.statementOf(call, command.message), context));
      while (await call.nextRequest());
      return;
    case 'CommandPreparedStatementUpdate': {
      const statement = sql.prepared.get(handleOf(command.message.prepared_statement_handle));
      const parameters = (await readParameters(upload)) ?? statement.parameters;
      report(await update(call, { ...statement, parameters }, context));
      return;
    }
    case 'CommandPreparedStatementQuery': {
      const handle = handleOf(command.message.prepared_statement_handle);
      const parameters = await readParameters(upload);
      sql.prepared.set(handle, { ...sql.prepared.get(handle), parameters });
      call.write({ app_metadata: encode('DoPutPreparedStatementResult', command.message) });
      return;
    }
    case 'CommandStatementIngest':
      report(await ingest(call, upload, command.message, context));
      return;
    default:
      throw misplaced(command, call.name);
  }
}
