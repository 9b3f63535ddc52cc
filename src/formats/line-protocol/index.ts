export { parsePrecision, type Precision } from '../points/precision.js';
export type { ParserOptions } from './line-parser.js';
export { NanoTdbParser } from './nanotdb-parser.js';
export { LineProtocolParser } from './parser.js';
export { type LineLayout, lineProtocolOf, whatLinesLose } from './writer.js';
