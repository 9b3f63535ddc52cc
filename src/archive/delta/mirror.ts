/**
 * A local copy of a remote log, which answers while the remote one cannot be reached.
 *
 * A table's folder holds `<version>.state`, a whole state, and `<version>.json` for each commit
 * since. Only versions known to be in the table get here, so the processes that share the folder
 * never disagree about one. A file is removed only when a later state is in place.
 */
import { FolderStore } from '../objects/folder-store.js';
import { decodeCommit, encodeCommit } from './action-text.js';
import type { Action } from './actions.js';
import { padVersion } from './log-files.js';
import { TableState } from './table-state.js';

const NAME = /\/(\d{20})\.(state|json)$/;

/** One for each folder, since each holds a lock on its scratch space while the process lives. */
const stores = new Map<string, FolderStore>();

interface Contents {
  /** The version of the newest state, or -1. */
  base: number;
  /** The last version of the unbroken run of commits that follows it. */
  end: number;
  files: { key: string; version: number }[];
}

export class Mirror {
  private readonly store: FolderStore;

  constructor(
    folder: string,
    private readonly prefix: string,
  ) {
    this.store = stores.get(folder) ?? new FolderStore(folder);
    stores.set(folder, this.store);
  }

  /** The newer of `known` and what is here. */
  async newest(known: TableState): Promise<TableState> {
    let contents = await this.contents();
    while (contents.end > known.version) {
      const state = await this.load(known, contents);
      if (state) return state;
      contents = await this.contents();
    }
    return known;
  }

  /** `commits` are those that led up to `state`, as far as the caller has them. */
  async keep(state: TableState, commits: Buffer[], newestCheckpoint: number): Promise<void> {
    const { base, end, files } = await this.contents();
    const first = state.version - commits.length + 1;
    // Starting afresh at each checkpoint keeps the copy as short as the log, and as forgetful.
    if (base < newestCheckpoint || end + 1 < first) return this.rebase(state);
    for (const [index, bytes] of commits.entries()) {
      if (first + index > end) await this.store.write(this.keyOf(first + index, 'json'), bytes);
    }
    // A slow process can put back what a later state has replaced.
    await this.store.remove(files.filter(({ version }) => version < base).map(({ key }) => key));
  }

  /** The last version that is here, or -1. */
  async end(): Promise<number> {
    return (await this.contents()).end;
  }

  /**
   * Replaces everything up to `staleEnd`, which is what `end` gave before `state` was read. It is
   * above the state's version only if the remote log has been emptied or restored.
   */
  async rebase(state: TableState, staleEnd = state.version): Promise<void> {
    const key = this.keyOf(state.version, 'state');
    if (state.version >= 0) await this.store.write(key, encodeCommit(state.actions(), 'MIRROR'));
    const { files } = await this.contents();
    const last = Math.max(staleEnd, state.version);
    const stale = files.filter((file) => file.version <= last && file.key !== key);
    await this.store.remove(stale.map((file) => file.key));
  }

  private keyOf(version: number, kind: 'state' | 'json'): string {
    return `${this.prefix}${padVersion(version)}.${kind}`;
  }

  private async contents(): Promise<Contents> {
    const contents: Contents = { base: -1, end: -1, files: [] };
    for (const { key } of await this.store.list(this.prefix)) {
      const match = NAME.exec(key);
      if (!match) continue;
      const [, digits, kind] = match;
      const version = Number(digits);
      contents.files.push({ key, version });
      if (kind === 'state') contents.base = version;
      if (kind === 'state' || version === contents.end + 1) contents.end = version;
    }
    return contents;
  }

  /** Undefined if a file has given way to a later state meanwhile. */
  private async load(known: TableState, { base, end }: Contents): Promise<TableState | undefined> {
    let state = known;
    if (base > known.version) {
      const actions = await this.read(this.keyOf(base, 'state'));
      if (!actions) return undefined;
      state = TableState.of(base, actions);
    }
    const commits: Action[][] = [];
    for (let version = state.version + 1; version <= end; version++) {
      const actions = await this.read(this.keyOf(version, 'json'));
      if (!actions) return undefined;
      commits.push(actions);
    }
    return state.after(commits);
  }

  private async read(key: string): Promise<Action[] | undefined> {
    const bytes = await this.store.read(key);
    return bytes && decodeCommit(bytes, `${this.store.directories.join()}/${key}`);
  }
}
