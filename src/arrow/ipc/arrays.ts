/**
 * Finds the buffers of each column of a batch, and proves that they are long enough for its rows.
 * Nothing is allocated on a length's word, and nothing inside a buffer is looked at yet.
 */
import { bitmapBytes } from '../bitmaps.js';
import type { Body } from './body.js';
import { malformed } from './flatbuffer.js';
import { VERSION, VIEW_BYTES } from './format.js';
import type { WireField, WireType } from './wire-types.js';

/** A column as it was sent. */
export interface WireArray {
  /** Of what is in the buffers: for a dictionary-encoded column, of its indices. */
  type: WireType;
  /** The id of the dictionary that the indices point into. */
  dictionary: number | undefined;
  length: number;
  validity: Uint8Array | undefined;
  /** Those after the validity bitmap. */
  buffers: Buffer[];
  children: WireArray[];
}

const NO_CHILDREN: WireArray[] = [];

function readValidity(body: Body, { layout }: WireType): Buffer | undefined {
  if (layout === 'null' || layout === 'runs') return undefined;
  if (layout !== 'dense union' && layout !== 'sparse union') return body.validity();
  if (body.version === VERSION.v4 && body.validity()) throw malformed('a union has its own nulls');
  return undefined;
}

/** A column's buffers after its validity bitmap. */
export function readBuffers(
  body: Pick<Body, 'buffer' | 'variadicBuffers'>,
  { layout, width }: WireType,
  length: number,
): Buffer[] {
  // Some writers give an empty column no offsets at all.
  const offsetBytes = length && (length + 1) * width;
  switch (layout) {
    case 'fixed':
    case 'fixed bytes':
      return [body.buffer(length * width)];
    case 'bytes':
      return [body.buffer(offsetBytes), body.buffer(0)];
    case 'bits':
      return [body.buffer(bitmapBytes(length))];
    case 'byte views':
      return [body.buffer(length * VIEW_BYTES)].concat(body.variadicBuffers());
    case 'list':
      return [body.buffer(offsetBytes)];
    case 'list views':
      return [body.buffer(length * width), body.buffer(length * width)];
    case 'dense union':
      return [body.buffer(length), body.buffer(4 * length)];
    case 'sparse union':
      return [body.buffer(length)];
    default:
      return [];
  }
}

/** `rows` is the length that a top-level column must have. */
function readArray(body: Body, field: WireField, rows?: number): WireArray {
  const type = field.dictionary?.indexType ?? field.type;
  const length = body.column();
  if (rows !== undefined && length !== rows) {
    throw malformed(`a column has ${length} of its ${rows} rows`);
  }
  return {
    type,
    dictionary: field.dictionary?.id,
    length,
    validity: readValidity(body, type),
    buffers: readBuffers(body, type, length),
    children: type.children.length
      ? type.children.map((child) => readArray(body, child))
      : NO_CHILDREN,
  };
}

/** Takes the whole body. */
export function readArrays(body: Body, fields: WireField[]): WireArray[] {
  const arrays = fields.map((field) => readArray(body, field, body.rows));
  body.finish();
  return arrays;
}
