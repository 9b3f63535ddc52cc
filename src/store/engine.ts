import { resolve } from 'node:path';
import type { Background } from './background/messages.js';
import { Threads } from './background/threads.js';
import { Catalog } from './catalog/catalog.js';
import { type Disk, noDisk, realDisk } from './disk.js';
import { FlightrecError, invalid, show, toFlightrecError } from './error.js';
import { parseSettings, type Settings } from './options.js';
import { StoreView } from './read/store-view.js';
import { openReadOnly } from './recovery/open-read-only.js';
import { checkBlockSize, openWritable, type Writable } from './recovery/open-writable.js';
import type { StoreOptions } from './types.js';

/** What a test can put in the place of the real thing. */
export interface Seams {
  /** The disk of the opening thread, which recovers the store. */
  disk?: Disk;
  /** The URL of a module that exports the `disk` of the background threads. */
  diskModule?: string;
  /** Keeps a coordinator from archiving anything that it was not asked to. */
  holdsRows?: boolean;
  /** Runs the keeper and the flusher some other way than on threads. */
  background?: (writable: Writable, warn: (message: string) => void) => Background;
}

export function resolveDirectory(directory: unknown): string {
  if (typeof directory === 'string' && directory !== '') return resolve(directory);
  throw invalid(`The directory must be a path, not ${show(directory)}.`);
}

/** An open store: the parts that `Store` and `Coordinator` are two faces of. */
export class Engine {
  readonly directory: string;
  readonly view: StoreView;
  readonly warn: (message: string) => void;
  #writing: { writable: Writable; background: Background } | undefined;

  constructor(directory: string, options: StoreOptions, seams: Seams = {}) {
    this.directory = resolveDirectory(directory);
    const settings = parseSettings(options);
    this.warn =
      options.onWarning ?? ((message) => process.emitWarning(message, 'FlightrecWarning'));
    this.view = settings.readOnly
      ? this.#openReadOnly(settings)
      : this.#openWritable(settings, seams);
  }

  get isWritable(): boolean {
    return this.#writing !== undefined;
  }

  /** Throws unless the store is open for writing. */
  get writing(): { writable: Writable; background: Background } {
    if (this.#writing) return this.#writing;
    this.view.refresh();
    throw new FlightrecError('FAILED_PRECONDITION', 'The store is open read-only.');
  }

  /** If the store is writable, the keeper must have been told to close. */
  release(): void {
    const writing = this.#writing;
    this.#writing = undefined;
    writing?.background.stop();
    this.view.close();
    writing?.writable.release();
  }

  #opening<T>(open: () => T): T {
    try {
      return open();
    } catch (error) {
      throw toFlightrecError(error, `Cannot open the store in ${this.directory}`);
    }
  }

  #openReadOnly(settings: Settings): StoreView {
    return new StoreView(() => {
      const attachment = this.#opening(() => openReadOnly(this.directory));
      try {
        checkBlockSize(this.directory, attachment.header, settings);
        for (const { message } of attachment.damage) this.warn(message);
        return attachment;
      } catch (error) {
        attachment.release();
        throw error;
      }
    });
  }

  #openWritable(settings: Settings, seams: Seams): StoreView {
    const writable = this.#opening(() =>
      openWritable(this.directory, settings, seams.disk ?? realDisk),
    );
    const { ring, live, handle } = writable;
    try {
      for (const { message } of writable.damage) this.warn(message);
      // This connection only reads, but it closes last, and only a writable one folds the log in.
      const catalog = this.#opening(() => Catalog.open(this.directory, noDisk));
      const background =
        seams.background?.(writable, this.warn) ??
        new Threads(handle, live.control, seams.diskModule, this.warn);
      this.#writing = { writable, background };
      const release = (): void => {
        catalog.close();
      };
      return new StoreView(() => ({ ring, live, catalog, isSuperseded: () => false, release }));
    } catch (error) {
      writable.release();
      throw error;
    }
  }
}
