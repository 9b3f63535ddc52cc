/** The slots and enum values of Arrow's IPC metadata that the decoders and the encoders use. */

/** Metadata versions are numbered from 0. */
export const VERSION = { v4: 3, v5: 4 } as const;
export const HEADER_TYPE = { schema: 1, dictionaryBatch: 2, recordBatch: 3 } as const;
export const CODEC = { lz4: 0, zstd: 1 } as const;

export const MESSAGE = { version: 0, headerType: 1, header: 2, bodyLength: 3 } as const;
export const FOOTER = { version: 0, schema: 1, dictionaries: 2, recordBatches: 3 } as const;
export const SCHEMA = { endianness: 0, fields: 1, metadata: 2 } as const;
export const FIELD = {
  name: 0,
  nullable: 1,
  typeId: 2,
  type: 3,
  dictionary: 4,
  children: 5,
  metadata: 6,
} as const;
export const KEY_VALUE = { key: 0, value: 1 } as const;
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

/** Arrow's types, each at the place of its id. */
export const TYPE_NAMES = [
  'NONE',
  'Null',
  'Int',
  'FloatingPoint',
  'Binary',
  'Utf8',
  'Bool',
  'Decimal',
  'Date',
  'Time',
  'Timestamp',
  'Interval',
  'List',
  'Struct',
  'Union',
  'FixedSizeBinary',
  'FixedSizeList',
  'Map',
  'Duration',
  'LargeBinary',
  'LargeUtf8',
  'LargeList',
  'RunEndEncoded',
  'BinaryView',
  'Utf8View',
  'ListView',
  'LargeListView',
] as const;

export type TypeName = (typeof TYPE_NAMES)[number];

export const INT = { bitWidth: 0, signed: 1 } as const;
export const FLOATING_POINT = { precision: 0 } as const;
export const DECIMAL = { precision: 0, scale: 1, bitWidth: 2 } as const;
/** Of dates, times, timestamps, durations and intervals. */
export const TEMPORAL = { unit: 0, timeBitWidth: 1, timestampZone: 1 } as const;
/** Of fixed-size binaries and lists. */
export const FIXED_SIZE = { size: 0 } as const;
export const UNION = { mode: 0, typeIds: 1 } as const;

export const PRECISION = { half: 0, single: 1, double: 2 } as const;
export const TIME_UNIT = { second: 0, millisecond: 1, microsecond: 2, nanosecond: 3 } as const;
export const DATE_UNIT = { day: 0, millisecond: 1 } as const;
export const INTERVAL_UNIT = { yearMonth: 0, dayTime: 1, monthDayNano: 2 } as const;
export const UNION_MODE = { sparse: 0, dense: 1 } as const;

/** A field node is a length and a null count; a buffer is an offset and a length. All are int64. */
export const PAIR_BYTES = 16;
/** In a file's footer: a message's position, the length of its header, and that of its body. */
export const BLOCK_BYTES = 24;

/** A view is a length, then the value itself if it fits, or else a prefix, a buffer and an offset. */
export const VIEW_BYTES = 16;
export const MAX_INLINE_VIEW_BYTES = 12;
