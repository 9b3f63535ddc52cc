/** The public API. Importing it loads neither gRPC nor Arrow: `Client` and `serve` do, when used. */
export { Store } from './store/store.js';
export { Coordinator } from './coordinator/coordinator.js';
export { Client } from './flight/client.js';
export { serve } from './server/serve.js';
export { FlightrecError } from './store/error.js';

export type * from './store/types.js';
export type * from './coordinator/recorder.js';
export type { Cursor } from './store/read/cursor.js';
export type { Writer } from './store/write/writer.js';
export type { ErrorCode } from './store/error.js';
export type { CoordinatorOptions } from './coordinator/coordinator.js';
export type { ClientOptions } from './flight/client.js';
export type { Server, ServeOptions } from './server/serve.js';
