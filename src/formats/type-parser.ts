/** The inverse of `typeName`, for listings of tables and for `--type`. */
import { MAX_PRECISION } from '../arrow/decimals.js';
import { typeName } from '../arrow/type-names.js';
import { type DataType, type Field, WIDTHS } from '../arrow/types.js';
import { invalid, show } from '../store/error.js';

const FLAT_TYPES = [...Object.keys(WIDTHS), 'bool', 'utf8', 'binary']
  .filter((kind) => kind !== 'decimal')
  .map((kind) => ({ kind }) as DataType);
const ALIASES = { TEXT: 'utf8', INT: 'int32', BOOL: 'bool', TIMESTAMP: 'timestamp' } as const;
const NAMES = new Map<string, DataType>([
  ...FLAT_TYPES.map((type) => [typeName(type), type] as const),
  ...Object.entries(ALIASES).map(([name, kind]) => [name, { kind }] as const),
]);

export function parseTypeName(text: string): DataType {
  const tokens = [...(text.match(/"(?:[^"]|"")*"|\w+|\[\]|\S/g) ?? [])].reverse();
  const fail = (): never => {
    throw invalid(`${show(text)} is not a type such as TEXT, BIGINT, DOUBLE or DECIMAL(9,2).`);
  };
  const next = (): string => tokens.pop() ?? fail();
  const take = (token: string): boolean => tokens.at(-1) === token && next() === token;

  function listOf<T>(item: () => T): T[] {
    const items = take('(') ? [item()] : fail();
    while (take(',')) items.push(item());
    return take(')') ? items : fail();
  }

  function field(): Field {
    return { name: next().replace(/^"|"$/g, '').replaceAll('""', '"'), type: type() };
  }

  function base(): DataType {
    const name = next().toUpperCase();
    if (name === 'STRUCT') return { kind: 'struct', fields: listOf(field) };
    if (name === 'MAP') {
      const types = listOf(type);
      return types.length === 2 ? { kind: 'map', key: types[0], value: types[1] } : fail();
    }
    if (name !== 'DECIMAL') return NAMES.get(name) ?? fail();
    const [precision, scale = 0] = listOf(() => parseInt(next()));
    const isValid = precision >= 1 && precision <= MAX_PRECISION && scale <= precision;
    return isValid ? { kind: 'decimal', precision, scale } : fail();
  }

  function type(): DataType {
    let item = base();
    while (take('[]')) item = { kind: 'list', item };
    return item;
  }

  const parsed = type();
  return tokens.length === 0 ? parsed : fail();
}
