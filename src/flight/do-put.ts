/** DoPut: tells frames, rows and Flight SQL's commands apart. */
import { isFrameSchema } from '../arrow/ipc/batch-decoder.js';
import type { StreamName } from '../store/names.js';
import type { Call } from './call.js';
import type { Context } from './context.js';
import { streamOf } from './descriptor.js';
import type { Kind } from './protocol.js';
import { putFrames } from './put-frames.js';
import { putRows } from './put-rows.js';
import { putCommand } from './sql/updates.js';
import { Upload } from './upload.js';

/**
 * A table may well have just a time and bytes, so one that has `data` outranks the schema's shape.
 * Any other table does not: a camera with the wrong name would add its video to it for good.
 */
function kindOf(name: StreamName, schema: Buffer, { coordinator }: Context): Kind {
  if (!isFrameSchema(schema)) return 'table';
  const columns = coordinator.findTable(name)?.columns ?? [];
  return columns.some((column) => column.name === 'data') ? 'table' : 'stream';
}

export async function doPut(call: Call<'DoPut'>, context: Context): Promise<void> {
  const upload = await Upload.open(call, context);
  if (upload.descriptor?.type === 'CMD') return putCommand(call, upload, context);
  const name = streamOf(upload.descriptor, call.database);
  const schema = await upload.requiredSchema();
  const put = (call.kind ?? kindOf(name, schema, context)) === 'stream' ? putFrames : putRows;
  return put(call, upload, name, schema, context);
}
