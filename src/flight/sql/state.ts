/** All that Flight SQL keeps between calls, and the bounds on it. */
import type { Coordinator } from '../../coordinator/coordinator.js';
import type { Statement } from '../../sql/types.js';
import { MiB } from '../../store/units.js';
import type { AnyCall } from '../call.js';
import { type Bounds, Handles } from './handles.js';
import { type Messages, refuseTransaction } from './messages.js';
import { type RunLimits, Runs, statementBytes } from './runs.js';
import { Sessions } from './sessions.js';

export interface SqlLimits extends RunLimits {
  prepared: Bounds;
  sessions: Bounds;
}

const MINUTE_MS = 60_000;
const HOUR_MS = 60 * MINUTE_MS;

function defaultLimits(maxMessageSize: number, queryTimeoutMs: number): SqlLimits {
  // There is room for the largest parameters, and for others beside them.
  const bytes = Math.max(128 * MiB, 2 * maxMessageSize);
  return {
    headStartMs: 500,
    parked: { count: 256, lifetimeMs: 10_000 },
    // A ticket outlives its query, so that the query can be cancelled for as long as it runs.
    tickets: {
      count: 10_000,
      bytes,
      lifetimeMs: Math.min(queryTimeoutMs + 5 * MINUTE_MS, 24 * HOUR_MS),
    },
    prepared: { count: 10_000, bytes, lifetimeMs: 24 * HOUR_MS },
    sessions: { count: 10_000, bytes: 4 * MiB, lifetimeMs: 24 * HOUR_MS },
  };
}

export class SqlState {
  readonly limits: SqlLimits;
  readonly runs: Runs;
  /** Each has the parameters that were last bound to it. */
  readonly prepared: Handles<Statement>;
  readonly sessions: Sessions;

  constructor(coordinator: Coordinator, maxMessageSize: number, limits?: Partial<SqlLimits>) {
    this.limits = {
      ...defaultLimits(maxMessageSize, coordinator.limits.queryTimeoutMs),
      ...limits,
    };
    this.runs = new Runs(coordinator.statements, this.limits);
    this.prepared = new Handles(
      { noun: 'prepared statement', advice: 'Prepare it again.', bytesOf: statementBytes },
      this.limits.prepared,
    );
    this.sessions = new Sessions(this.limits.sessions);
  }

  /** The statement whose text a message has, in the call's database. */
  statementOf(call: AnyCall, message: Messages['CommandStatementQuery']): Statement {
    refuseTransaction(message);
    return { text: message.query ?? '', database: this.sessions.databaseOf(call) };
  }

  close(): void {
    this.runs.close();
    this.prepared.clear();
    this.sessions.close();
  }
}
