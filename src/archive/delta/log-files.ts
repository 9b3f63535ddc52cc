/** The names in a table's `_delta_log` folder. */
import type { FileRef, ObjectStore, StoredObject } from '../objects/object-store.js';

const LOG_FOLDER = '_delta_log/';
/** Hadoop keeps a `.<name>.crc` beside each file that it writes to a local disk. */
const VERSIONED = /^\.?(\d{20})\.([^/]+)$/;
const CHECKPOINT = /^checkpoint(?:\.\d{10}\.(\d{10}))?\.parquet$/;
const V2_CHECKPOINT = /^checkpoint\.[0-9a-f-]{36}\.(json|parquet)$/;
const FORGET_NOTE = /^_forget\.(\d{20})$/;

export interface VersionedFile extends StoredObject {
  version: number;
}

/** One that has all of its parts. */
export interface Checkpoint {
  version: number;
  parts: FileRef[];
  modifiedMs: number;
}

export interface Listing {
  /** The greatest version of a commit or a checkpoint, or -1. */
  latest: number;
  /** Oldest first. */
  checkpoints: Checkpoint[];
  /** The version of the last of them, or -1. */
  newestCheckpoint: number;
  hasV2Checkpoint: boolean;
  /** Every file that belongs to a version, oldest first. */
  files: VersionedFile[];
  /** Each asks that what lies before its version be deleted, however short the log is. */
  forgetNotes: VersionedFile[];
}

export function padVersion(version: number): string {
  return String(version).padStart(20, '0');
}

export class LogFiles {
  private readonly folder: string;

  constructor(
    readonly objects: ObjectStore,
    readonly prefix: string,
  ) {
    this.folder = prefix + LOG_FOLDER;
  }

  commitKey(version: number): string {
    return `${this.folder}${padVersion(version)}.json`;
  }

  checkpointKey(version: number): string {
    return `${this.folder}${padVersion(version)}.checkpoint.parquet`;
  }

  /** Other engines pass over a name that does not start with a version. */
  forgetNoteKey(version: number): string {
    return `${this.folder}_forget.${padVersion(version)}`;
  }

  get lastCheckpointKey(): string {
    return `${this.folder}_last_checkpoint`;
  }

  /** The files of version `from` and later. */
  async list(from = -1): Promise<Listing> {
    const after = from < 0 ? undefined : this.folder + padVersion(from);
    const files: VersionedFile[] = [];
    const forgetNotes: VersionedFile[] = [];
    const partsByCheckpoint = new Map<string, VersionedFile[]>();
    const checkpoints: Checkpoint[] = [];
    let latest = -1;
    let hasV2Checkpoint = false;
    for (const object of await this.objects.list(this.folder, after)) {
      const name = object.key.slice(this.folder.length);
      const note = FORGET_NOTE.exec(name);
      if (note) forgetNotes.push({ ...object, version: Number(note[1]) });
      const versioned = VERSIONED.exec(name);
      if (!versioned) continue;
      const [, digits, kind] = versioned;
      const file = { ...object, version: Number(digits) };
      files.push(file);
      if (kind === 'json') latest = Math.max(latest, file.version);
      hasV2Checkpoint ||= V2_CHECKPOINT.test(kind);

      const checkpoint = CHECKPOINT.exec(kind);
      if (!checkpoint) continue;
      const partCount = checkpoint.at(1);
      const group = `${digits}.${partCount ?? ''}`;
      const parts = [...(partsByCheckpoint.get(group) ?? []), file];
      partsByCheckpoint.set(group, parts);
      const isWhole = parts.length === Number(partCount ?? 1);
      if (isWhole && checkpoints.at(-1)?.version !== file.version) {
        const modifiedMs = Math.max(...parts.map((part) => part.modifiedMs));
        checkpoints.push({ version: file.version, parts, modifiedMs });
      }
    }
    const newestCheckpoint = checkpoints.at(-1)?.version ?? -1;
    return {
      latest: Math.max(latest, newestCheckpoint),
      checkpoints,
      newestCheckpoint,
      hasV2Checkpoint,
      files: files.sort((a, b) => a.version - b.version),
      forgetNotes,
    };
  }
}
