/** Line protocol and NanoTDB's lines, which name their own tables. They are fitted as over HTTP. */
import { LineProtocolParser, NanoTdbParser } from '../formats/line-protocol/index.js';
import { BadLines, type Refusals } from '../formats/points.js';
import { batchesOf } from '../formats/points/batches.js';
import { differInCase } from '../formats/points/collector.js';
import type { Draft, Drafts } from '../formats/points/draft.js';
import { Fitter, newTarget, UNLIMITED } from '../formats/points/fitter.js';
import { atLine, type Notes, type TextSource } from '../formats/reading.js';
import { invalid, show } from '../store/error.js';
import type { StreamName } from '../store/names.js';
import { MiB } from '../store/units.js';
import { type KnownTable, type Piece, tableKey } from './pieces.js';

/** Lines of many tables are mixed, so it takes this much to give each a batch worth sending. */
const TAKE_LENGTH = MiB;
const LISTED_LINES = 5;
/** As nanoseconds, seconds, milliseconds and microseconds of our time all fall before March 1970. */
const SUSPECT_TIMES = { from: 10n ** 8n, to: 5n * 10n ** 15n };

export interface LineRequest {
  format: 'lp' | 'nanotdb';
  database: string;
  /** In place of the one table that the lines name. */
  table?: string;
  precision?: string;
  acceptPartial?: boolean;
  /** The time of lines that have none, the same in every pass. */
  now: bigint;
  known: ReadonlyMap<string, KnownTable>;
}

class DraftingLineProtocol extends LineProtocolParser {
  takeDrafts(): Drafts {
    return this.collector.take();
  }
}

class DraftingNanoTdb extends NanoTdbParser {
  takeDrafts(): Drafts {
    return this.collector.take();
  }
}

async function* draftsOf(
  text: TextSource,
  { format, precision, now }: LineRequest,
): AsyncGenerator<Drafts, void> {
  const parser = new (format === 'lp' ? DraftingLineProtocol : DraftingNanoTdb)({ precision, now });
  let endsWithCr: boolean | undefined;
  let length = 0;
  for await (const piece of text()) {
    // A lone CR is a line's end only in a file that has no other, since a string may hold one.
    endsWithCr ??= !piece.includes('\n') && /\r./.test(piece);
    parser.push(Buffer.from(endsWithCr ? piece.replaceAll('\r', '\n') : piece));
    if ((length += piece.length) < TAKE_LENGTH) continue;
    length = 0;
    yield parser.takeDrafts();
  }
  yield parser.endAsDrafts();
}

function checkPrecision({ time, lines }: Draft): void {
  const times = new BigInt64Array(time.values.buffer, time.values.byteOffset, time.length);
  const row = times.findIndex((each) => each >= SUSPECT_TIMES.from && each < SUSPECT_TIMES.to);
  if (row < 0) return;
  throw atLine(
    lines[row],
    `as nanoseconds, the time ${times[row]} is early in 1970. Give its unit with --precision s, ` +
      'ms, us or ns.',
  );
}

/** One pass's tables: what the store has, and what the good lines so far have added. */
class Fitting {
  readonly #tables = new Map<string, { table: StreamName; fitter: Fitter }>();
  #onlyTable: string | undefined;

  constructor(private readonly request: LineRequest) {}

  fit(draft: Draft, bad: BadLines): Piece[] {
    if (this.request.precision === undefined) checkPrecision(draft);
    const name = this.#nameOf(draft);
    const { table, fitter } = this.#tables.get(tableKey(name)) ?? this.#start(name, draft);
    if (table.name !== name.name) {
      for (const line of draft.lines)
        bad.add(line, () => differInCase(table.name, name.name, 'tables'));
      return [];
    }
    return Array.from(batchesOf(fitter.fit(draft, bad), fitter), ({ batch, tags, lines }) => {
      return { table, batch, lines, key: fitter.key ? tags : undefined, growsKey: true };
    });
  }

  #nameOf({ database = this.request.database, table, lines }: Draft): StreamName {
    const name = this.request.table ?? table;
    if (this.request.table === undefined || table === (this.#onlyTable ??= table))
      return { database, name };
    throw atLine(
      lines[0],
      `${show(table)} is a second table, and --table names one. Leave the flag out.`,
    );
  }

  #start(name: StreamName, draft: Draft): { table: StreamName; fitter: Fitter } {
    const known = this.request.known.get(tableKey(name));
    if (known?.time === null)
      throw invalid(`The table ${show(known.name)} has no time column, so it takes no lines.`);
    const fitter = new Fitter(known ? { ...known, time: known.time } : newTarget(draft), UNLIMITED);
    const entry = { table: { ...name, name: known?.name ?? name.name }, fitter };
    this.#tables.set(tableKey(name), entry);
    return entry;
  }
}

export async function* readLines(
  text: TextSource,
  request: LineRequest,
  notes: Notes,
): AsyncGenerator<Piece, void> {
  const fitting = new Fitting(request);
  const refused: Refusals = { bad: [], badCount: 0 };
  for await (const { drafts, ...refusals } of draftsOf(text, request)) {
    const badLines = new BadLines(refusals);
    const pieces = drafts.flatMap((draft) => fitting.fit(draft, badLines));
    const { bad, badCount } = badLines.take();
    if (badCount > 0 && !request.acceptPartial) {
      throw atLine(
        bad[0].line,
        `${bad[0].cause} To import the good lines alone, use --accept-partial.`,
      );
    }
    refused.bad.push(...bad.slice(0, LISTED_LINES - refused.bad.length));
    refused.badCount += badCount;
    yield* pieces;
  }
  for (const { line, cause } of refused.bad) notes.add(`Left out line ${line}: ${cause}`);
  const more = refused.badCount - refused.bad.length;
  if (more > 0) notes.add(`Left out ${more} more bad lines.`);
}
