/**
 * Brings a store to a state in which every block is sealed or free, and fills the live table.
 * It runs at every open, and a crash at any step leaves a store that it can recover again:
 *
 * 1. Scan the open blocks, restoring torn sectors from their checkpoints and from the journal.
 * 2. Keep each stream's frames up to the first break. Wipe the headers of the blocks behind it.
 * 3. Flush. From here the old checkpoints and the journal are no longer needed.
 * 4. Seal the kept blocks, in both slots. Empty the journal.
 * 5. Commit the catalog.
 * 6. Give the catalog the tables' definitions, where the ring's are newer.
 * 7. Make sure that no table goes on at a `seq` that the archive may already have.
 */
import type { Catalog } from '../catalog/catalog.js';
import type { GapRow, OpenBlockRow, SealedBlockRow } from '../catalog/schema.js';
import { type Disk, noDisk } from '../disk.js';
import type { Block } from '../format/block.js';
import { type BlockHeader, CheckpointState, type Label } from '../format/block-header.js';
import { type FileHeader, readReceipt } from '../format/file-header.js';
import { clearEdit } from '../format/journal.js';
import { BLOCK_HEADER_BYTES, KNOWN_FEATURES } from '../format/layout.js';
import { isZero } from '../format/struct.js';
import { EMPTY_SUMMARY } from '../format/summary.js';
import { Count, Pace } from '../live/control.js';
import { Field, type LiveTable, State } from '../live/live-table.js';
import { tableIdOf } from '../names.js';
import type { Ring } from '../ring.js';
import type { Damage } from '../types.js';
import { formatSize } from '../units.js';
import { Rounds } from '../write/rounds.js';
import { scanBlock } from './block-scan.js';
import { loadCatalog, type RingIndex } from './catalog-loader.js';
import { provenRound, readBlockHeaders, rebuildIndex } from './rebuild.js';
import { StreamRows } from './stream-rows.js';
import { restoreTables } from './table-rows.js';
import { restoreTableSeqs } from './table-seqs.js';

export interface RecoveryInput {
  directory: string;
  ring: Ring;
  /** Empty. */
  live: LiveTable;
  header: FileHeader;
  /** Fewer than the header says if the file was cut short. */
  presentBlocks: number;
  /** Without one, the ring is a private copy and nothing is written to any file. */
  disk: Disk | undefined;
  rebuild: boolean;
}

interface Kept {
  block: Block;
  label: Label;
  count: number;
  streamId: number;
}

class Recovery {
  readonly #rounds: Rounds;
  readonly #streams: StreamRows;
  readonly #gaps: GapRow[] = [];

  constructor(
    private readonly input: RecoveryInput,
    private readonly catalog: Catalog,
    private readonly index: RingIndex,
    private readonly isRebuilt: boolean,
  ) {
    this.#rounds = new Rounds(input.ring, input.live, input.disk ?? noDisk);
    this.#streams = new StreamRows(index.streams);
  }

  run(): void {
    const { live, presentBlocks, header } = this.input;
    const { catalog, index } = this;
    const sealed = this.#sealOpenBlocks(index.open.filter(({ block }) => block < presentBlocks));
    const cutOff = index.sealed.filter(({ block }) => block >= presentBlocks);
    for (const { streamId, firstSeq, count } of cutOff) {
      this.#gaps.push({ streamId, fromSeq: firstSeq, toSeq: firstSeq + count, reason: 'damaged' });
    }
    const stored = new Map(index.streams.map((row) => [row.id, row]));
    const tables = new Set(
      this.#streams.all().flatMap((row) => (tableIdOf(row) === undefined ? [] : row.id)),
    );
    catalog.commit(true, () => {
      catalog.store.put({
        id: 1,
        features: KNOWN_FEATURES,
        storeId: header.storeId,
        epoch: header.epoch + 1,
        nextGeneration: index.store.nextGeneration,
        round: live.control.counts[Count.ROUND],
      });
      for (const row of this.#streams.all()) {
        const before = stored.get(row.id);
        if (row.nextSeq !== before?.nextSeq || row.listed !== before.listed)
          catalog.streams.put(row);
      }
      catalog.openBlocks.remove();
      catalog.sealedBlocks.remove('block >= ?', presentBlocks);
      for (const row of sealed) catalog.sealedBlocks.put(row);
      for (const gap of this.#gaps.sort((a, b) => a.fromSeq - b.fromSeq)) {
        // A query cannot show a gap, so a table's loss stays an error until a repair records it.
        if (!tables.has(gap.streamId)) catalog.addGap(gap);
      }
    });
    for (const row of [...index.sealed, ...sealed])
      if (row.block < presentBlocks) publish(live, row);
  }

  #sealOpenBlocks(open: OpenBlockRow[]): SealedBlockRow[] {
    const { ring, live, disk } = this.input;
    const { counts } = live.control;
    const headers = readBlockHeaders(
      ring,
      open.map(({ block }) => block),
    );
    const receipt = readReceipt(ring.head.bytes);
    const flushedRound = provenRound(
      headers,
      Math.max(receipt.flushedRound, this.index.store.round),
    );
    counts[Count.FLUSHED_ROUND] = counts[Count.ROUND] = flushedRound;
    counts[Count.GENERATION] = receipt.generation;
    if (open.length === 0) return [];
    for (const { checkpoints } of headers.values()) {
      counts[Count.ROUND] = Math.max(counts[Count.ROUND], checkpoints.at(-1)?.round ?? 0);
    }

    const kept = this.#keepPrefixes(open, headers, flushedRound);
    const keptBlocks = new Set(kept.map(({ block }) => block.number));
    for (const { block, erasing } of open) {
      const state = headers.get(block)?.checkpoints.at(-1)?.state ?? 0;
      // An erased block keeps its header, if that was reached: it names the frames that went.
      if (erasing && disk)
        ring.overwrite(
          ring.extent(block, state >= CheckpointState.ERASED ? BLOCK_HEADER_BYTES : 0),
        );
      else if (!keptBlocks.has(block)) ring.block(block).bytes.fill(0, 0, BLOCK_HEADER_BYTES);
    }
    this.#rounds.flush(open.map(({ block }) => ring.extent(block)));
    if (kept.length > 0) this.#rounds.rewrite(kept.map((item) => ({ ...item, seal: true })));
    if (disk) this.#emptyJournal();
    return kept.map(({ block: { number }, label: { generation, firstSeq }, streamId }) => ({
      ...live.summary(number),
      ...{ block: number, generation, streamId, firstSeq },
    }));
  }

  #keepPrefixes(
    open: OpenBlockRow[],
    headers: Map<number, BlockHeader>,
    flushedRound: number,
  ): Kept[] {
    const { ring, live } = this.input;
    const started = open
      .flatMap(({ block, generation, erasing }) => {
        const header = headers.get(block);
        return !erasing && header?.label.generation === generation ? [{ block, header }] : [];
      })
      .sort((a, b) => a.header.label.firstSeq - b.header.label.firstSeq);
    const kept: Kept[] = [];
    for (const { block: number, header } of started) {
      const { label } = header;
      const block = ring.block(number);
      const stream = this.#streams.get(label);
      const { durable, count } = scanBlock(ring, block, header, flushedRound);
      if (count === 0) continue;
      // A rebuilt index cannot tell a break from recycling, so there every block stays.
      if (label.firstSeq > stream.nextSeq && !this.isRebuilt) {
        if (durable === 0) continue;
        this.#gaps.push({
          streamId: stream.id,
          fromSeq: stream.nextSeq,
          toSeq: label.firstSeq,
          reason: 'damaged',
        });
      }
      stream.nextSeq = Math.max(stream.nextSeq, label.firstSeq + count);
      const summary = header.checkpoints.at(-1)?.summary ?? EMPTY_SUMMARY;
      live.ready(number, label.generation);
      live.setSummary(number, summary);
      ring.prefetch(ring.extent(number, block.entriesStart(count)));
      this.#rounds.recount(block, Math.min(count, summary.count));
      kept.push({ block, label, count, streamId: stream.id });
    }
    return kept;
  }

  /** What an unfinished edit left there would outlive a later delete of the same frames. */
  #emptyJournal(): void {
    const { ring } = this.input;
    const body = ring.extent(0, BLOCK_HEADER_BYTES);
    ring.prefetch(body);
    clearEdit(ring.head, isZero(ring.head.bytes.subarray(body.start)) ? [] : [body]);
    this.#rounds.flush([ring.extent(0)]);
  }
}

function publish(live: LiveTable, row: SealedBlockRow): void {
  const { block } = row;
  live.ready(block, row.generation);
  live.assign(block, row.streamId, row.firstSeq, Pace.SLOW);
  live.setSummary(block, row);
  live.set(block, Field.COUNT, row.count);
  live.set(block, Field.DURABLE, row.count);
  live.move(block, State.SEALED);
}

/** Returns the open catalog, and the damage that was met on the way. A mere crash is none. */
export function recover(input: RecoveryInput): { catalog: Catalog; damage: Damage[] } {
  const { ring, header, presentBlocks } = input;
  const receipt = readReceipt(ring.head.bytes);
  const { catalog, index, hints, problem } = loadCatalog({ ...input, receipt });
  const damage: Damage[] = [];
  if (problem !== undefined) {
    const message =
      `The catalog cannot be used (${problem}), so its index is rebuilt from the ring. Check ` +
      'the holds and policies, and the empty tables, which only the catalog keeps.';
    damage.push({ part: 'catalog', message });
  }
  if (presentBlocks < header.blockCount) {
    const size = (blocks: number): string => formatSize(blocks * header.blockSize);
    const message =
      `${ring.handle.path} was cut short, from ${size(header.blockCount)} to ` +
      `${size(presentBlocks)} of whole blocks. What lay beyond is lost.`;
    damage.push({ part: 'ring', message });
  }
  try {
    const written = header.epoch > 0 ? Math.max(presentBlocks, 1) : 1;
    const known = index ?? rebuildIndex(ring, written, receipt, catalog, hints);
    new Recovery(input, catalog, known, index === undefined).run();
    restoreTables(catalog, ring, input.live);
    restoreTableSeqs(catalog, ring, input.live, problem !== undefined);
    return { catalog, damage };
  } catch (error) {
    catalog.close();
    throw error;
  }
}
