/** Reads the rows of parameters that a DoPut or a DoExchange carries. */
import { batchBytes, concatBatches } from '../../arrow/batches.js';
import { nullColumn } from '../../arrow/columns.js';
import { encodeBatch } from '../../arrow/ipc/batch-encoder.js';
import { readBatch } from '../../arrow/ipc/batch-reader.js';
import { bufferOf } from '../../arrow/memory.js';
import type { Batch } from '../../arrow/types.js';
import { FlightrecError } from '../../store/error.js';
import { formatSize } from '../../store/units.js';
import type { Upload } from '../upload.js';

/** Stands for the objects of a column, so that a run of tiny batches is bounded too. */
const COLUMN_BYTES = 128;

/** A decoded batch is views of its message, and would keep all of that alive and uncounted. */
function copyOf(batch: Batch): Batch {
  const { header, body } = encodeBatch(batch);
  return readBatch(batch.fields, bufferOf(header), bufferOf(body));
}

/** Undefined if there are no columns, which is how clients send no parameters. */
export async function readParameters(upload: Upload): Promise<Batch | undefined> {
  const header = await upload.schema();
  if (!header) return undefined;
  const decoder = upload.decoder(header, { unions: true, maxColumns: Infinity });
  const { fields } = decoder;
  const batches: Batch[] = [];
  let bytes = 0;
  for (let message = await upload.next(); message; message = await upload.next()) {
    const batch = upload.decode(decoder, message);
    if (!batch?.length || fields.length === 0) continue;
    bytes += batchBytes(batch) + fields.length * COLUMN_BYTES;
    if (bytes > upload.limit && batches.length > 0) {
      throw new FlightrecError(
        'RESOURCE_EXHAUSTED',
        `A statement's parameters are larger than the message limit of ${formatSize(upload.limit)}. ` +
          "Send fewer rows at a time, use bulk ingest, or raise the server's --max-message-size.",
      );
    }
    batches.push(copyOf(batch));
  }
  if (fields.length === 0) return undefined;
  if (batches.length > 0) return concatBatches(batches);
  return { fields, length: 0, columns: fields.map(({ type }) => nullColumn(type, 0)) };
}
