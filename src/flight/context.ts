import type { Services } from '../operations/services.js';
import type { Handover } from './handover.js';
import type { SqlState } from './sql/state.js';

/** What the handlers of one server share. */
export interface Context extends Services {
  handover: Handover;
  sql: SqlState;
}
