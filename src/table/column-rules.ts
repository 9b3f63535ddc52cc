/** What a table's columns may be called, and what types they may have. */
import { typeName } from '../arrow/type-names.js';
import type { DataType, Field } from '../arrow/types.js';
import { invalid, show } from '../store/error.js';
import { foldCase } from '../store/names.js';

export interface ColumnLimits {
  maxColumns: number;
  maxNesting: number;
}

/** `kind` says what they are the names of, such as `column`. */
export function checkNames(fields: readonly Field[], kind = 'column', where = ''): void {
  const seen = new Map<string, string>();
  for (const { name } of fields) {
    if (name === '' || name.includes('\0') || !name.isWellFormed()) {
      throw invalid(
        `A ${kind}${where} is named ${show(name)}. A name must be Unicode text that is not empty ` +
          'and has no NUL.',
      );
    }
    const other = seen.get(foldCase(name));
    if (other === name) throw invalid(`The ${kind} ${show(name)}${where} is given twice.`);
    if (other !== undefined) {
      throw invalid(
        `The ${kind}s ${show(other)} and ${show(name)}${where} differ only in letter case, which ` +
          'SQL cannot tell apart. Use one spelling, or rename one.',
      );
    }
    seen.set(foldCase(name), name);
  }
}

export function isFlat(type: DataType): boolean {
  return innerTypes(type).length === 0;
}

function innerTypes(type: DataType): DataType[] {
  if (type.kind === 'list') return [type.item];
  if (type.kind === 'map') return [type.key, type.value];
  return 'fields' in type ? type.fields.map((field) => field.type) : [];
}

/** For a column that is about to join a table, whose type it then keeps for good. */
export function checkType(column: Field, { maxNesting }: ColumnLimits): void {
  const name = show(column.name);
  const visit = (type: DataType, depth: number): void => {
    if (depth > maxNesting) {
      throw invalid(
        `The column ${name} is nested more than ${maxNesting} deep. Flatten it, or raise ` +
          'maxNesting (--max-nesting).',
      );
    }
    if (type.kind === 'union')
      throw invalid(`The column ${name} has a union, which no table takes.`);
    if (type.kind === 'null') {
      throw invalid(
        `The new column ${name} has the type ${typeName(column.type)}, in which NULL stands for a ` +
          'type that no value shows. Give that part a value or a type, or make the table with ' +
          'CREATE TABLE.',
      );
    }
    if (type.kind === 'struct') {
      if (type.fields.length === 0) {
        throw invalid(
          `The column ${name} has a struct without fields. Give it one, or leave it out.`,
        );
      }
      checkNames(type.fields, 'field', ` of the column ${name}`);
    }
    for (const inner of innerTypes(type)) visit(inner, depth + 1);
  };
  visit(column.type, 0);
}

export function checkCount(columns: number, { maxColumns }: ColumnLimits): void {
  if (columns <= maxColumns) return;
  throw invalid(
    `The table would have ${columns} columns, and the limit is ${maxColumns}. Use several tables, ` +
      'or raise maxColumns (--max-columns).',
  );
}
