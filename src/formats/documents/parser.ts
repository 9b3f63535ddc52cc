/**
 * Points in JSON or MessagePack. A body holds items, alone, in a list or under `batch`:
 *
 *     {"m": table, "t": time, "h": host, "tags": {…}, "fields": {…}}    one row
 *     {"m": table, "columns": {"time": […], …}, "tags": [name, …]}      many
 *
 * Rows are numbered through the body, from 1, and are refused one by one as lines are.
 */
import { bufferOf } from '../../arrow/memory.js';
import { invalid, show } from '../../store/error.js';
import { now as currentTime } from '../../store/time.js';
import type { ParserOptions } from '../line-protocol/index.js';
import { Cell, Point, type Role } from '../points/cell.js';
import { Collector, MAX_CELLS, type TableBuilder } from '../points/collector.js';
import type { Drafts } from '../points/draft.js';
import { parsePrecision, unitOf } from '../points/precision.js';
import { JsonReader } from './json-reader.js';
import { MessagePackReader } from './msgpack-reader.js';
import { type Container, type DocumentReader, textIn } from './reader.js';
import { toTag, toTime } from './values.js';

const SHAPES = 'Send {"m", "columns"}, {"m", "t", "h", "tags", "fields"} or {"batch": […]}.';
const BAD_KEY = 'A key is not valid UTF-8 text.';
const TOO_MANY = `There are more than ${MAX_CELLS} tags and fields.`;

/** One list of `columns`, and how far it has been read. */
interface Lane {
  name: string;
  length: number;
  at: number;
  items: Container;
}

/** The keys of an item come in any order, so it is judged at its end. */
interface Item {
  keys: string[];
  table?: string;
  lanes?: Lane[];
  tagNames?: Set<string>;
}

/** Times go by magnitude, unless a precision is given. A body that is not well formed throws. */
export function parseDocument(
  format: 'json' | 'msgpack',
  body: Uint8Array,
  options: ParserOptions = {},
): Drafts {
  const bytes = bufferOf(body);
  const reader = format === 'json' ? new JsonReader(bytes) : new MessagePackReader(bytes);
  return new DocumentParser(reader, options).parse();
}

class DocumentParser {
  readonly #collector = new Collector(true);
  readonly #point = new Point();
  readonly #scratch = new Cell();
  readonly #now = new Cell();
  readonly #unit: number;
  #rows = 0;
  /** The first of the row that is being read. */
  #fault: string | undefined;

  constructor(
    private readonly reader: DocumentReader,
    { precision = 'auto', now = currentTime() }: ParserOptions,
  ) {
    this.#unit = unitOf(parsePrecision(precision));
    this.#now.setBigInt('timestamp', now);
  }

  parse(): Drafts {
    const { reader } = this;
    while (reader.hasMore()) {
      const token = reader.read(undefined);
      if (token === 'list') this.#readItems();
      else if (token === 'map') this.#readItem(true);
      else throw invalid(`The body is neither a map nor a list. ${SHAPES}`);
    }
    return this.#collector.take();
  }

  #readItems(): void {
    const { reader } = this;
    for (const list = reader.opened; reader.hasNext(list);) {
      const token = reader.read(undefined);
      if (token === 'map') this.#readItem(false);
      else {
        reader.finish(token);
        this.#collector.bad.add(++this.#rows, () => `A row must be a map. ${SHAPES}`);
      }
    }
  }

  #readItem(mayBeBatch: boolean): void {
    const { reader } = this;
    const item: Item = { keys: [] };
    this.#startRow();
    for (const map = reader.opened; reader.hasNext(map);) {
      const key = reader.readKey();
      if (key === 'batch' && mayBeBatch) {
        const isFirst = item.keys.length === 0 && this.#fault === undefined;
        const isList = isFirst && reader.read(undefined) === 'list';
        if (isList) this.#readItems();
        if (isList && !reader.hasNext(map)) return;
        throw invalid(`"batch" must be a list, and the only key of its map. ${SHAPES}`);
      }
      if (key === undefined) this.#skip(BAD_KEY);
      else if (item.keys.includes(key)) this.#skip(`The key ${show(key)} is given twice.`);
      else if (this.#readMember(item, key)) item.keys.push(key);
      else this.#skip(`The key ${show(key)} is unknown. ${SHAPES}`);
    }
    if (item.table === undefined) this.#fault ??= '"m" must be the name of a table.';
    if (item.lanes) this.#addColumns(item, item.lanes);
    else this.#addRow(item);
  }

  /** False for an unknown key. */
  #readMember(item: Item, key: string): boolean {
    const { reader } = this;
    if (key === 'm') item.table = this.#readText(key);
    else if (key === 't') this.#readTime();
    else if (key === 'h') this.#readCell('host', 'tag');
    else if (key === 'tags' || key === 'fields' || key === 'columns') {
      const token = reader.read(undefined);
      if (token === 'map' && key === 'columns') item.lanes = this.#findLanes();
      else if (token === 'map') this.#readCells(key === 'tags' ? 'tag' : 'field');
      else if (token === 'list' && key === 'tags') item.tagNames = this.#readNames();
      else if (token !== 'null') {
        reader.finish(token);
        this.#fault ??= `"${key}" must be a map.`;
      }
    } else return false;
    return true;
  }

  #addRow({ table: name = '', tagNames }: Item): void {
    const { cells, length } = this.#point;
    if (tagNames?.size) this.#fault ??= 'The "tags" of a row must be a map.';
    if (!cells.some(({ role }, at) => at < length && role === 'field')) {
      this.#fault ??= `The row has no field with a value. ${SHAPES}`;
    }
    this.#endRow(name, this.#collector.find(name));
  }

  #addColumns({ table: name = '', keys, tagNames }: Item, lanes: Lane[]): void {
    const { reader } = this;
    const where = `The columns from row ${this.#rows + 1} on`;
    const fault = this.#fault ?? columnsFault(keys, lanes, tagNames, this.#point.length > 0);
    if (fault !== undefined) throw invalid(`${where} cannot be read. ${fault}`);
    const end = reader.at;
    const roles = lanes.map((lane): Role => (tagNames?.has(lane.name) ? 'tag' : 'column'));
    let table = this.#collector.find(name);
    for (let row = 0; row < lanes[0].length; row++) {
      this.#startRow();
      for (let at = 0; at < lanes.length; at++) {
        const lane = lanes[at];
        reader.at = lane.at;
        reader.hasNext(lane.items);
        if (lane.name !== 'time') this.#readCell(lane.name, roles[at]);
        else if (!this.#readTime()) this.#fault ??= 'The time is null.';
        lane.at = reader.at;
      }
      table = this.#endRow(name, table, tagNames !== undefined);
    }
    reader.at = end;
  }

  #startRow(): void {
    const { time } = this.#point;
    this.#point.length = 0;
    this.#fault = undefined;
    time.low = this.#now.low;
    time.high = this.#now.high;
  }

  /** Without tags to tell them apart, rows of one time would overwrite each other under a key. */
  #endRow(name: string, known: TableBuilder | undefined, isKeyed = true): TableBuilder | undefined {
    const row = ++this.#rows;
    const fault = this.#fault;
    const point = this.#point;
    if (fault !== undefined) {
      this.#collector.bad.add(row, () => fault);
      return known;
    }
    const table = known ?? this.#collector.table(row, name);
    if (!table) return undefined;
    table.isKeyed &&= isKeyed;
    for (let at = 0; at < point.length; at++) {
      const cell = point.cells[at];
      const likely = table.recent[at];
      cell.column = likely?.name === cell.name ? likely : undefined;
    }
    this.#collector.add(row, table, point);
    return table;
  }

  #skip(fault: string): void {
    this.#fault ??= fault;
    this.reader.finish(this.reader.read(undefined));
  }

  /** False for a null, and for a fault. */
  #readValue(cell: Cell, name: string): boolean {
    const { reader } = this;
    const token = reader.read(cell);
    if (token === 'value' || token === 'null') return token === 'value';
    reader.finish(token);
    const what = token === 'unfit' ? reader.unfit : `a ${token}. Flatten it, or send it as text`;
    this.#fault ??= `The value of ${show(name)} is ${what}.`;
    return false;
  }

  #readText(key: string): string | undefined {
    const cell = this.#scratch;
    return this.#readValue(cell, key) && cell.kind === 'utf8' ? textIn(cell) : undefined;
  }

  #readTime(): boolean {
    const { time } = this.#point;
    if (!this.#readValue(time, 'time')) return false;
    this.#fault ??= toTime(time, this.#unit);
    return true;
  }

  #readCell(name: string, role: Role): void {
    const point = this.#point;
    if (point.length === MAX_CELLS) {
      this.#skip(TOO_MANY);
      return;
    }
    const cell = point.nextCell();
    cell.name = name;
    cell.role = role;
    if (!this.#readValue(cell, name)) point.length--;
    else if (role === 'tag' && !toTag(cell)) this.#fault ??= `The tag ${show(name)} must be text.`;
  }

  #readCells(role: Role): void {
    const { reader } = this;
    for (const map = reader.opened; reader.hasNext(map);) {
      const name = reader.readKey();
      if (name === undefined) this.#skip(BAD_KEY);
      else this.#readCell(name, role);
    }
  }

  #readNames(): Set<string> {
    const names = new Set<string>();
    for (const list = this.reader.opened; this.reader.hasNext(list);) {
      const name = this.#readText('tags');
      if (name === undefined) this.#fault ??= 'A list of "tags" must hold the names of columns.';
      else if (names.size === MAX_CELLS) this.#fault ??= TOO_MANY;
      else names.add(name);
    }
    return names;
  }

  #findLanes(): Lane[] {
    const { reader } = this;
    const lanes: Lane[] = [];
    for (const map = reader.opened; reader.hasNext(map);) {
      const name = reader.readKey();
      if (name === undefined || lanes.length === MAX_CELLS) {
        this.#skip(name === undefined ? BAD_KEY : TOO_MANY);
        continue;
      }
      const token = reader.read(undefined);
      if (token !== 'list') throw invalid(`The column ${show(name)} must be a list.`);
      const list = reader.opened;
      const lane = { name, length: 0, at: reader.at, items: { ...list } };
      for (; reader.hasNext(list); lane.length++) reader.finish(reader.read(undefined));
      lanes.push(lane);
    }
    return lanes;
  }
}

/** A fault that leaves no row of the columns to be trusted. */
function columnsFault(
  keys: string[],
  lanes: Lane[],
  tagNames: Set<string> | undefined,
  hasCells: boolean,
): string | undefined {
  if (hasCells || keys.includes('t')) {
    return 'Beside "columns" go only "m", and "tags" as a list of their names.';
  }
  if (lanes.length === 0) return '"columns" is empty.';
  const [first] = lanes;
  const names = new Set<string>();
  for (const { name, length } of lanes) {
    if (names.has(name)) return `The column ${show(name)} is given twice.`;
    if (length !== first.length) {
      return `${show(first.name)} has ${first.length} values, and ${show(name)} has ${length}.`;
    }
    names.add(name);
  }
  const missing = [...(tagNames ?? [])].find((name) => !names.has(name));
  return missing === undefined ? undefined : `The tag ${show(missing)} is not among the columns.`;
}
