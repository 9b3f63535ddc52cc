/** Makes nodes of the tree. A value that goes in as a node can never be read as SQL. */
import type { DataType } from '../../arrow/types.js';
import { typeName } from '../../arrow/type-names.js';
import type { Expression, LogicalType, Of, Select, Value } from './nodes.js';

function constant(value: Value): Of<'CONSTANT'> {
  return { class: 'CONSTANT', type: 'VALUE_CONSTANT', alias: '', value };
}

export function nullValue(): Expression {
  return constant({ type: { id: 'NULL' }, is_null: true });
}

export function integer(value: number): Expression {
  return constant({ type: { id: 'INTEGER' }, is_null: false, value });
}

export function string(value: string): Expression {
  // DuckDB prints a NUL as it is, and then stops reading there.
  if (value.includes('\0')) return call('decode', bytes(Buffer.from(value)));
  return constant({ type: { id: 'VARCHAR' }, is_null: false, value });
}

export function bytes(value: Uint8Array): Expression {
  return call('from_base64', string(Buffer.from(value).toString('base64')));
}

export function column(name: string): Of<'COLUMN_REF'> {
  return { class: 'COLUMN_REF', type: 'COLUMN_REF', alias: '', column_names: [name] };
}

export function call(name: string, ...children: Expression[]): Of<'FUNCTION'> {
  return {
    ...{ class: 'FUNCTION', type: 'FUNCTION', alias: '', function_name: name, schema: '' },
    ...{ children, is_operator: false, order_bys: { type: 'ORDER_MODIFIER', orders: [] } },
  };
}

/** A type is one of DuckDB's ids, or in full. */
export function cast(child: Expression, type: string | LogicalType, mayFail = false): Of<'CAST'> {
  return {
    ...{ class: 'CAST', type: 'OPERATOR_CAST', alias: '', child: { ...child, alias: '' } },
    ...{ cast_type: typeof type === 'string' ? { id: type } : type, try_cast: mayFail },
  };
}

export function choose(when: Expression, then: Expression, otherwise: Expression): Expression {
  const branches = { case_checks: [{ when_expr: when, then_expr: then }], else_expr: otherwise };
  return { class: 'CASE', type: 'CASE_EXPR', alias: '', ...branches };
}

export function equals(left: Expression, right: Expression): Of<'COMPARISON'> {
  return { class: 'COMPARISON', type: 'COMPARE_EQUAL', alias: '', left, right };
}

/** A query of one row. */
export function select(items: Expression[]): Select {
  return {
    ...{ type: 'SELECT_NODE', modifiers: [], cte_map: { map: [] }, select_list: items },
    ...{ from_table: { type: 'EMPTY', alias: '', sample: null }, where_clause: null },
    ...{ group_expressions: [], aggregate_handling: 'STANDARD_HANDLING' },
    ...{ having: null, qualify: null, sample: null },
  };
}

export function logicalType(type: DataType): LogicalType {
  const nested = (id: string, kind: string, info: object): LogicalType => ({
    id,
    type_info: { ...info, ...{ type: `${kind}_TYPE_INFO` } } as object,
  });
  switch (type.kind) {
    case 'decimal':
      return nested('DECIMAL', 'DECIMAL', { width: type.precision, scale: type.scale });
    case 'list':
      return nested('LIST', 'LIST', { child_type: logicalType(type.item) });
    case 'struct':
      return nested('STRUCT', 'STRUCT', {
        child_types: type.fields.map(({ name, type }) => ({
          first: name,
          second: logicalType(type),
        })),
      });
    case 'map': {
      const fields = (['key', 'value'] as const).map((name) => ({ name, type: type[name] }));
      return nested('MAP', 'LIST', { child_type: logicalType({ kind: 'struct', fields }) });
    }
    case 'null':
    case 'union':
      return { id: 'INTEGER' };
    default:
      return { id: typeName(type) };
  }
}
