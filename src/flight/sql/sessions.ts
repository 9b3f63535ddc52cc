/** Flight's sessions. One holds the current database, and a cookie names it. */
import { checkDatabase, DEFAULT_DATABASE } from '../../store/names.js';
import type { AnyCall } from '../call.js';
import { DB_SCHEMA, isDbSchema } from './db-schema.js';
import { type Bounds, Handles } from './handles.js';
import type { OptionValue } from './messages.js';

interface Session {
  database?: string;
}

type Refusal = 'INVALID_NAME' | 'INVALID_VALUE';

const COOKIE = 'arrow_flight_session_id';
const COOKIE_VALUE = new RegExp(`(?:^|[;,])\\s*${COOKIE}="?([\\w-]+)`);

function cookieOf(call: AnyCall): string | undefined {
  return COOKIE_VALUE.exec(call.header('cookie').join(';'))?.[1];
}

function isDatabase(name: string): boolean {
  try {
    checkDatabase(name);
    return true;
  } catch {
    return false;
  }
}

function apply(session: Session, name: string, value: OptionValue | null): Refusal | undefined {
  if (!['catalog', 'database', 'schema'].includes(name)) return 'INVALID_NAME';
  // No value clears an option, and so does empty text, which is all that some clients can send.
  const text = Object.keys(value ?? {}).length === 0 ? '' : value?.string_value;
  const isValid = name === 'schema' ? isDbSchema : isDatabase;
  if (text === undefined || (text !== '' && !isValid(text))) return 'INVALID_VALUE';
  if (name !== 'schema') session.database = text || undefined;
  return undefined;
}

export class Sessions {
  readonly #sessions: Handles<Session>;

  constructor(bounds: Bounds) {
    this.#sessions = new Handles<Session>(
      {
        noun: 'session',
        advice: 'Connect again, or set its options again.',
        bytesOf: ({ database = '' }) => database.length,
      },
      bounds,
    );
  }

  /**
   * The session's choice outranks the headers, which a connection sets once and for all. A session
   * that is gone is an error: going on without it would send writes to another database.
   */
  chosenDatabase(call: AnyCall): string | undefined {
    const handle = cookieOf(call);
    const session = handle === undefined ? undefined : this.#sessions.get(handle);
    return session?.database ?? call.database;
  }

  databaseOf(call: AnyCall): string {
    return checkDatabase(this.chosenDatabase(call) ?? DEFAULT_DATABASE);
  }

  /** Starts a session if the call has none. Returns the options that were refused. */
  setOptions(
    call: AnyCall,
    options: Record<string, OptionValue> = {},
  ): Record<string, { value: Refusal }> {
    const handle = cookieOf(call) ?? '';
    const known = this.#sessions.find(handle);
    const session = { ...known };
    const refusals = Object.entries(options).flatMap(([name, value]) => {
      const refusal = apply(session, name, value);
      return refusal ? [[name, { value: refusal }] as const] : [];
    });
    if (known) this.#sessions.set(handle, session);
    // Only a new choice of database may take the place of a session that is gone.
    else if (session.database !== undefined) {
      call.sendHeaders({ 'set-cookie': `${COOKIE}=${this.#sessions.add(session)}` });
    }
    return Object.fromEntries(refusals);
  }

  /** Those in force, whether or not the session set them. */
  options(call: AnyCall): Record<string, OptionValue> {
    const database = { string_value: this.databaseOf(call) };
    return { catalog: database, database, schema: { string_value: DB_SCHEMA } };
  }

  end(call: AnyCall): void {
    const handle = cookieOf(call);
    if (handle === undefined) return;
    this.#sessions.delete(handle);
    call.sendHeaders({ 'set-cookie': `${COOKIE}=; Max-Age=0` });
  }

  close(): void {
    this.#sessions.clear();
  }
}
