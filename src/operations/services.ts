import type { Coordinator } from '../coordinator/coordinator.js';
import type { FlightrecError } from '../store/error.js';
import type { FramePosts } from './frame-posts.js';

/** What the doors of one server share. */
export interface Services {
  coordinator: Coordinator;
  posts: FramePosts;
  /** Of a Flight message or an HTTP body, before and after decompression. */
  maxMessageSize: number;
  /** Where the `backup` action writes. */
  backupDirectory: string;
  /** Hears of unexpected failures, which the client sees as INTERNAL. */
  onError?: (error: FlightrecError, call: string) => void;
}
