/** Refuses a table that asks more of its readers or writers than flightrec does. */
import { FlightrecError } from '../../store/error.js';
import type { Action } from './actions.js';
import type { TableState } from './table-state.js';

/** From these versions on, a table lists its features by name. */
const READER_WITH_FEATURES = 3;
const WRITER_WITH_FEATURES = 7;
/** What writer version 2 stands for. */
const WRITER_FEATURES = ['appendOnly', 'invariants'];

export function unsupported(prefix: string, need: string): FlightrecError {
  return new FlightrecError(
    'FAILED_PRECONDITION',
    `The Delta table ${prefix} needs ${need}, which flightrec does not support. Undo that change ` +
      'with the engine that made it.',
  );
}

export function checkReadable({ version, protocol, metadata }: TableState, prefix: string): void {
  if (version < 0) return;
  if (!protocol || !metadata) {
    throw new FlightrecError(
      'DATA_LOSS',
      `The log of the Delta table ${prefix} has no ${protocol ? 'metaData' : 'protocol'} action. ` +
        'Restore it from a backup.',
    );
  }
  const { minReaderVersion, readerFeatures = [] } = protocol;
  if (minReaderVersion > 1 && minReaderVersion !== READER_WITH_FEATURES) {
    throw unsupported(prefix, `reader version ${minReaderVersion}`);
  }
  if (readerFeatures.length > 0) throw unsupported(prefix, readerFeatures.join(' and '));
}

export function checkWritable({ protocol }: TableState, prefix: string): void {
  if (!protocol) return;
  const { minWriterVersion, writerFeatures = [] } = protocol;
  if (minWriterVersion > 2 && minWriterVersion !== WRITER_WITH_FEATURES) {
    throw unsupported(prefix, `writer version ${minWriterVersion}`);
  }
  const unknown = writerFeatures.filter((feature) => !WRITER_FEATURES.includes(feature));
  if (unknown.length > 0) throw unsupported(prefix, unknown.join(' and '));
}

/** The two rules that a table's owner may turn on at writer version 2. */
export function checkChanges({ metadata }: TableState, actions: Action[], prefix: string): void {
  if (!metadata) return;
  const addsRows = actions.some((action) => 'add' in action && action.add.dataChange);
  if (addsRows && /[{,]\s*"delta\.invariants"\s*:/.test(metadata.schemaString)) {
    throw unsupported(prefix, 'its column invariants checked');
  }
  const removesRows = actions.some((action) => 'remove' in action && action.remove.dataChange);
  if (removesRows && /^true$/i.test(metadata.configuration['delta.appendOnly'])) {
    throw new FlightrecError(
      'FAILED_PRECONDITION',
      `The Delta table ${prefix} is append-only, so its rows cannot be replaced or deleted. Unset ` +
        'its property delta.appendOnly.',
    );
  }
}
