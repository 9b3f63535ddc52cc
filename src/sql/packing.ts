import { batchBytes, concatBatches, splitBatch } from '../arrow/batches.js';
import { encodeBatch } from '../arrow/ipc/batch-encoder.js';
import type { Batch, EncodedBatch } from '../arrow/types.js';
import { MiB } from '../store/units.js';

const TARGET_BYTES = 1 * MiB;
/** gRPC clients refuse a message of 4 MiB unless they are told otherwise. */
const MAX_BYTES = 2 * MiB;
/** The rows of a slow query do not wait longer than this for company. */
const LINGER_MS = 250;

/** Regroups DuckDB's chunks into messages that are neither tiny nor too large to send. */
export async function* pack(
  batches: AsyncIterable<Batch> | Iterable<Batch>,
): AsyncGenerator<EncodedBatch, void> {
  let [waiting, bytes, sinceMs] = [[] as Batch[], 0, 0];
  const release = (): EncodedBatch[] => {
    const joined = waiting.length > 0 ? splitBatch(concatBatches(waiting), MAX_BYTES) : [];
    [waiting, bytes] = [[], 0];
    return joined.map((batch) => encodeBatch(batch));
  };
  for await (const batch of batches) {
    if (batch.length === 0) continue;
    if (waiting.push(batch) === 1) sinceMs = performance.now();
    bytes += batchBytes(batch);
    if (bytes >= TARGET_BYTES || performance.now() - sinceMs >= LINGER_MS) yield* release();
  }
  yield* release();
}
