import { setFlagsFromString } from 'node:v8';

/**
 * V8 counts Buffers against a heap's room to grow. A server's heap is small and its Buffers are
 * many, so by default it runs a full collection for every few dozen megabytes that pass through.
 * The flag is the whole process's, which is why the command sets it and the library does not.
 */
export function tuneHeap(): void {
  setFlagsFromString('--heap-growing-percent=400');
}
