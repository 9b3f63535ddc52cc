/** `sql()` as the library offers it, for `Coordinator` and `Client` alike. */
import { readBatch } from '../arrow/ipc/batch-reader.js';
import { encodeSchema } from '../arrow/ipc/schema-encoder.js';
import { END_OF_STREAM, frameMessage } from '../arrow/ipc/stream.js';
import { typeName } from '../arrow/type-names.js';
import type { Batch, EncodedBatch, Field } from '../arrow/types.js';
import { batchOfParameters, rowsOf } from '../arrow/values.js';
import type { Answer, Statement } from '../sql/types.js';
import { FlightrecError, invalid, show } from '../store/error.js';
import { checkDatabase, DEFAULT_DATABASE } from '../store/names.js';
import { checkKeys } from '../store/options.js';
import type { ColumnInfo, Row, SqlOptions, SqlResult } from './recorder.js';

export function parseSql(
  text: unknown,
  options: SqlOptions,
): { statement: Statement; signal: AbortSignal | undefined } {
  checkKeys(options, ['database', 'params', 'signal']);
  const { database = DEFAULT_DATABASE, params, signal } = options;
  if (typeof text !== 'string') throw invalid(`A statement is text, not ${show(text)}.`);
  if (signal !== undefined && !(signal instanceof AbortSignal)) {
    throw invalid('signal must be an AbortSignal.');
  }
  if (params !== undefined && (typeof params !== 'object' || (params as unknown) === null)) {
    throw invalid(`params must be a list or an object, not ${show(params)}.`);
  }
  const parameters = params && batchOfParameters(params);
  return { statement: { text, database: checkDatabase(database), parameters }, signal };
}

export function decodeAnswer(fields: Field[], { header, body }: EncodedBatch): Batch {
  const [first, second] = [header, body].map((bytes) =>
    Buffer.from(bytes.buffer, bytes.byteOffset, bytes.byteLength),
  );
  return readBatch(fields, first, second);
}

export class AnswerResult implements SqlResult {
  readonly columns: ColumnInfo[];
  readonly rowsAffected: number | undefined;
  readonly #answer: Answer;
  #isTaken = false;

  constructor(answer: Answer) {
    this.#answer = answer;
    this.columns = answer.fields.map(({ name, type }) => ({ name, type: typeName(type) }));
    this.rowsAffected = answer.rowsAffected;
  }

  get fields(): Field[] {
    return this.#answer.fields;
  }

  async *[Symbol.asyncIterator](): AsyncGenerator<Row, void> {
    for await (const batch of this.batches()) yield* rowsOf(batch);
  }

  async toArray(): Promise<Row[]> {
    const parts: Row[][] = [];
    for await (const batch of this.batches()) parts.push(rowsOf(batch));
    return parts.flat();
  }

  async *arrow(): AsyncGenerator<Uint8Array, void> {
    this.#take();
    try {
      yield frameMessage(encodeSchema(this.fields));
      for (let batch; (batch = await this.#answer.next());)
        yield* [frameMessage(batch.header), batch.body];
      yield END_OF_STREAM.slice();
    } finally {
      this.close();
    }
  }

  async *batches(): AsyncGenerator<Batch, void> {
    this.#take();
    try {
      for (let batch; (batch = await this.#answer.next());) yield decodeAnswer(this.fields, batch);
    } finally {
      this.close();
    }
  }

  close(): void {
    this.#answer.close();
  }

  #take(): void {
    if (this.#isTaken) {
      throw new FlightrecError(
        'FAILED_PRECONDITION',
        'A result is read once. Run the query again.',
      );
    }
    this.#isTaken = true;
  }
}

export function resultOf(answer: Answer): AnswerResult {
  return new AnswerResult(answer);
}
