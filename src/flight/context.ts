import type { Coordinator } from '../coordinator/coordinator.js';
import type { Handover } from './handover.js';
import type { SqlState } from './sql/state.js';

/** What the handlers of one server share. */
export interface Context {
  coordinator: Coordinator;
  handover: Handover;
  sql: SqlState;
  maxMessageSize: number;
  backupDirectory: string;
}
