/** The slots and enum values of Arrow's IPC metadata that the decoder and the encoder use. */

/** Metadata versions 4 and 5, which are numbered from 0. */
export const VERSIONS = [3, 4];
export const HEADER_TYPE = { schema: 1, dictionaryBatch: 2, recordBatch: 3 } as const;

export const MESSAGE = { version: 0, headerType: 1, header: 2, bodyLength: 3 } as const;
export const SCHEMA = { endianness: 0, fields: 1, metadata: 2 } as const;
export const FIELD = { name: 0, typeId: 2, type: 3, dictionary: 4 } as const;
export const KEY_VALUE = { key: 0, value: 1 } as const;
export const INT = { bitWidth: 0, signed: 1 } as const;
export const TIMESTAMP = { unit: 0 } as const;
export const FIXED_SIZE_BINARY = { byteWidth: 0 } as const;
export const DICTIONARY_ENCODING = { id: 0, indexType: 1 } as const;
export const DICTIONARY_BATCH = { id: 0, data: 1, isDelta: 2 } as const;
export const BODY_COMPRESSION = { codec: 0, method: 1 } as const;
export const RECORD_BATCH = {
  length: 0,
  nodes: 1,
  buffers: 2,
  compression: 3,
  variadicCounts: 4,
} as const;

/** A field node is a length and a null count; a buffer is an offset and a length. All are int64. */
export const PAIR_BYTES = 16;

/** A view is a length, then the value itself if it fits, or else a prefix, a buffer and an offset. */
export const VIEW_BYTES = 16;
export const MAX_INLINE_VIEW_BYTES = 12;
