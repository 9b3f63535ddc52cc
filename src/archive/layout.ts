/**
 * Where each column of a table lies in its Delta table. The layout is kept as a property of that
 * table, and Delta's schema follows from it. Like a table's shape it only ever grows.
 */
import { randomUUID } from 'node:crypto';
import { sameType, typeName } from '../arrow/type-names.js';
import type { Field } from '../arrow/types.js';
import { FlightrecError } from '../store/error.js';
import { describeStream, foldCase } from '../store/names.js';
import type { TableDefinition, TableShape } from '../table/types.js';
import type { Metadata } from './delta/actions.js';
import { claimName, deltaStruct, deltaType, storedType } from './stored-types.js';

const PROPERTY = 'flightrec.layout';
const VERSION = 1;
/** Reading gives these a meaning, or JSON statistics cannot have them. */
const RESERVED_NAMES = ['#file', '#row', 'file_row_number', '__proto__'];

export interface StoredColumn extends Field {
  /** The Delta column with the exact value. */
  stored: string;
  /** For a timestamp: the Delta column that has it in microseconds, for other engines. */
  readable?: string;
}

export interface Layout {
  version: number;
  name: string;
  columns: StoredColumn[];
  /** These two go by stored names. */
  time: string | null;
  key: string[] | null;
  partition: string | null;
  /** The next rows start a layout of their own. */
  isDropped?: boolean;
}

export const NO_LAYOUT: Layout = {
  ...{ version: VERSION, name: '', columns: [] },
  ...{ time: null, key: null, partition: null },
};

const parsed = new WeakMap<Metadata, Layout>();

/** Undefined for a Delta table that flightrec did not make. */
export function readLayout(metadata: Metadata | undefined): Layout | undefined {
  const json = metadata?.configuration[PROPERTY];
  if (!metadata || json === undefined) return undefined;
  const layout = parsed.get(metadata) ?? (JSON.parse(json) as Layout);
  if (layout.version !== VERSION) {
    throw new FlightrecError(
      'FAILED_PRECONDITION',
      `The archive has a table of layout ${layout.version}, and this flightrec reads ${VERSION}. Upgrade it.`,
    );
  }
  parsed.set(metadata, layout);
  return layout;
}

/** `skipping` is taken only for a new table, and then stays as it is. */
export function toMetadata(
  layout: Layout,
  before: Metadata | undefined,
  skipping: Record<string, string>,
): Metadata {
  const { columns, partition } = layout;
  const isNew = !before || readLayout(before)?.isDropped === true;
  const fields = columns.flatMap(({ type, stored, readable }): [string, unknown][] => [
    ...(readable === undefined ? [] : [[readable, 'timestamp'] as [string, unknown]]),
    [stored, deltaType(storedType(type))],
  ]);
  if (partition !== null) fields.push([partition, 'date']);
  return {
    id: before?.id ?? randomUUID(),
    format: { provider: 'parquet', options: {} },
    schemaString: JSON.stringify(deltaStruct(fields)),
    partitionColumns: partition === null ? [] : [partition],
    configuration: {
      ...(isNew ? skipping : before.configuration),
      [PROPERTY]: JSON.stringify(layout),
    },
    createdTime: before?.createdTime ?? Date.now(),
  };
}

/** Two servers can give one name two types. Each then sees the other's column under this name. */
function secondName({ name, type }: Field): string {
  return `${name} (${typeName(type)})`;
}

export function findStored({ columns }: Layout, { name, type }: Field): StoredColumn | undefined {
  return (
    columns.find((column) => column.name === name && sameType(column.type, type)) ??
    columns.find((column) => secondName(column) === name && sameType(column.type, type))
  );
}

/** For a layout that has been grown to hold the field. */
export function storedName(layout: Layout, field: Field): string {
  return (findStored(layout, field) as StoredColumn).stored;
}

/** The stored columns that tell rows apart, in the order that files are sorted by. */
export function sortOrder({ key, time }: Layout): string[] {
  return [...(key ?? []), ...(time === null ? [] : [time])];
}

function addColumns(layout: Layout, fields: Field[], time: string | null): StoredColumn[] {
  const names = layout.columns.flatMap(({ stored, readable }) => [stored, readable]);
  const taken = new Set(
    [...RESERVED_NAMES, ...names, layout.partition].map((name) => name?.toLowerCase() ?? ''),
  );
  const place = ({ name, type }: Field): StoredColumn => {
    const first = claimName(name, taken);
    if (type.kind !== 'timestamp') return { name, type, stored: first };
    return { name, type, stored: claimName(`${first}_ns`, taken), readable: first };
  };
  // The time column chooses first, so that it has `time_ns` whatever the others are called.
  const placed = fields.filter(({ name }) => name === time).map(place);
  const added = fields.map((field) => (field.name === time ? placed[0] : place(field)));
  if (layout.columns.length === 0 && time !== null) layout.partition = claimName('date', taken);
  return [...layout.columns, ...added];
}

/** The layout that holds the table's rows. It is `before` itself if that does already. */
export function growLayout(before: Layout | undefined, table: TableDefinition): Layout {
  const isNew = !before || before.isDropped === true;
  const layout: Layout = isNew ? { ...NO_LAYOUT, name: table.name } : { ...before };
  const missing = table.columns.filter((field) => !findStored(layout, field));
  if (missing.length > 0) layout.columns = addColumns(layout, missing, table.time);
  const stored = (name: string): string =>
    storedName(layout, table.columns.find((field) => field.name === name) as Field);
  const time = table.time === null ? null : stored(table.time);
  const key = table.key && [...new Set([...(layout.key ?? []), ...table.key.map(stored)])];
  if (isNew) return { ...layout, time, key };
  if (time !== layout.time || !key !== !layout.key) {
    throw new FlightrecError(
      'FAILED_PRECONDITION',
      `The archive has a table ${describeStream(table)} of another server, which differs in its ` +
        'time column or in having a key. Give each kind of row a table of its own.',
    );
  }
  return missing.length === 0 && key?.length === layout.key?.length ? before : { ...layout, key };
}

/** The shape that a store's table needs to show all of the archive's columns. */
export function adoptedShape(layout: Layout, own: TableShape | undefined): TableShape {
  const columns = [...(own?.columns ?? [])];
  const names = new Map(columns.map((field) => [findStored(layout, field)?.stored, field.name]));
  const taken = new Set(columns.map(({ name }) => foldCase(name)));
  for (const column of layout.columns) {
    const name = [column.name, secondName(column)].find((name) => !taken.has(foldCase(name)));
    if (names.has(column.stored) || name === undefined) continue;
    columns.push({ name, type: column.type });
    names.set(column.stored, name);
    taken.add(foldCase(name));
  }
  // A column that the table has cannot join its key any more. Rows are merged by the layout's key.
  const isNew = (name: string): boolean => !own?.columns.some((field) => field.name === name);
  const key = layout.key?.flatMap((stored) => names.get(stored) ?? []).filter(isNew) ?? null;
  if (own) return { ...own, columns, key: own.key && [...own.key, ...(key ?? [])] };
  return { columns, time: names.get(layout.time ?? '') ?? null, key, required: [] };
}
