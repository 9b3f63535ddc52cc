/** The type that holds all of a column's JSON lists or objects. */
import type { DataType, Field } from '../../arrow/types.js';
import { nameKey } from '../reading.js';
import { type Cell, parseBoolean, Quoted } from './cells.js';
import { NumberSurvey } from './numerals.js';

/** An object with more keys than this has data for keys, and is kept as its JSON text. */
const MAX_FIELDS = 256;
const TEXT: DataType = { kind: 'utf8' };

export class NestedSurvey {
  #kind: 'list' | 'struct' | 'text' | 'bool' | 'number' | undefined;
  #items: NestedSurvey | undefined;
  readonly #fields = new Map<string, NestedSurvey>();
  readonly #numbers = new NumberSurvey('.');

  add(cell: Cell): void {
    if (cell === null || this.#kind === 'text') return;
    if (cell instanceof Quoted) this.#is('text');
    else if (typeof cell === 'string') {
      const isBoolean = parseBoolean(cell) !== undefined;
      this.#is(isBoolean ? 'bool' : this.#numbers.add(cell, 0) ? 'number' : 'text');
    } else if (Array.isArray(cell)) {
      if (this.#is('list')) for (const item of cell) (this.#items ??= new NestedSurvey()).add(item);
    } else if (this.#is('struct')) this.#addMembers(cell);
  }

  /** Values of mixed kinds are text, in which lists and objects are their JSON. */
  type(): DataType {
    if (this.#kind === 'list') return { kind: 'list', item: this.#items?.type() ?? TEXT };
    if (this.#kind === 'bool') return { kind: 'bool' };
    if (this.#kind === 'number') return this.#numbers.type('.') ?? TEXT;
    const fields = [...this.#fields].map(([name, survey]): Field => ({
      name,
      type: survey.type(),
    }));
    const keys = new Set(fields.map(({ name }) => nameKey(name)));
    const isStruct = keys.size > 0 && keys.size === fields.length && !keys.has('');
    return this.#kind === 'struct' && isStruct ? { kind: 'struct', fields } : TEXT;
  }

  #is(kind: 'list' | 'struct' | 'text' | 'bool' | 'number'): boolean {
    this.#kind = (this.#kind ?? kind) === kind ? kind : 'text';
    return this.#kind === kind;
  }

  #addMembers(members: Map<string, Cell>): void {
    for (const [name, cell] of members) {
      const survey = this.#fields.get(name) ?? new NestedSurvey();
      this.#fields.set(name, survey);
      survey.add(cell);
    }
    if (this.#fields.size > MAX_FIELDS) this.#kind = 'text';
  }
}
