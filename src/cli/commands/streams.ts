/** The commands that describe what is stored. */
import type { Command } from 'commander';
import type { ArchiveStats, Stats, TableInfo } from '../../coordinator/recorder.js';
import type { StreamInfo } from '../../store/types.js';
import { formatSize } from '../../store/units.js';
import { archiveFlags, examples, jsonFlag, rangeFlags, targetFlags } from '../declare.js';
import type { JsonFlag, RangeFlags } from '../declare.js';
import { describeFailure } from '../failure.js';
import { describeGap, plural, printJson, printTable, timeCell } from '../listing.js';
import { print } from '../output.js';
import { targetOf, withRecorder } from '../target.js';

function printStreams(streams: StreamInfo[]): Promise<void> {
  return printTable(streams, [
    { title: 'DATABASE', cell: (stream) => stream.database },
    { title: 'STREAM', cell: (stream) => stream.name },
    { title: 'FRAMES', cell: (stream) => stream.frames, right: true },
    { title: 'SIZE', cell: (stream) => formatSize(stream.bytes), right: true },
    { title: 'EARLIEST', cell: (stream) => timeCell(stream.minTime) },
    { title: 'LATEST', cell: (stream) => timeCell(stream.maxTime) },
  ]);
}

/** Prints nothing if there are none, which is usual where only frames are recorded. */
async function printTables(tables: TableInfo[]): Promise<void> {
  if (tables.length === 0) return;
  await print('');
  return printTable(tables, [
    { title: 'DATABASE', cell: (table) => table.database },
    { title: 'TABLE', cell: (table) => table.name },
    { title: 'COLUMNS', cell: (table) => table.columns.length, right: true },
    { title: 'ROWS', cell: (table) => table.rows, right: true },
    { title: 'IN RING', cell: (table) => formatSize(table.bytes), right: true },
    { title: 'ARCHIVED', cell: (table) => formatSize(table.archived.bytes), right: true },
    { title: 'FILES', cell: (table) => table.archived.files, right: true },
    { title: 'EARLIEST', cell: (table) => timeCell(table.minTime) },
    { title: 'LATEST', cell: (table) => timeCell(table.maxTime) },
  ]);
}

export function addStreams(program: Command): void {
  const command = program
    .command('streams')
    .summary('list the streams and tables')
    .description(
      'List the streams and tables of every database, or of the one that --database names.',
    )
    .action(async ({ json }: JsonFlag) => {
      const target = await targetOf(command);
      const scope = { database: target.database };
      const [streams, tables] = await withRecorder(target, 'read', (recorder) =>
        Promise.all([recorder.streams(scope), recorder.tables(scope)]),
      );
      if (json) return printJson([...streams, ...tables]);
      await printStreams(streams);
      return printTables(tables);
    });
  jsonFlag(command);
  targetFlags(command);
  archiveFlags(command);
  examples(command, ['flightrec streams', 'flightrec streams --url grpc://127.0.0.1:8815 --json']);
}

export function addSegments(program: Command): void {
  const command = program
    .command('segments')
    .summary("list a stream's recorded spans and gaps")
    .description(
      "List a stream's unbroken spans of frames, with their metadata and the gaps between them. " +
        "A segment is one writer's run; a gap inside it makes two spans.",
    )
    .argument('<stream>')
    .action(async (stream: string, { from, to, json }: RangeFlags & JsonFlag) => {
      const target = await targetOf(command);
      const spans = await withRecorder(target, 'read', (recorder) =>
        recorder.segments(stream, { database: target.database, from, to }),
      );
      if (json) return printJson(spans);
      return printTable(spans, [
        { title: 'SEGMENT', cell: (span) => span.segment, right: true },
        { title: 'SEQ', cell: (span) => `${span.firstSeq}-${span.lastSeq}` },
        { title: 'FRAMES', cell: (span) => span.frames, right: true },
        { title: 'SIZE', cell: (span) => formatSize(span.bytes), right: true },
        { title: 'EARLIEST', cell: (span) => timeCell(span.minTime) },
        { title: 'LATEST', cell: (span) => timeCell(span.maxTime) },
        { title: 'GAP BEFORE', cell: (span) => (span.gap ? describeGap(span.gap) : '-') },
        { title: 'METADATA', cell: (span) => JSON.stringify(span.metadata) },
      ]);
    });
  rangeFlags(command);
  jsonFlag(command);
  targetFlags(command);
  examples(command, ['flightrec segments door --from -1d']);
}

function describeStore({ health, size, blocks, blockSize, usedBlocks }: Stats): string[] {
  return [
    `Health:   ${health.ok ? 'ok' : `failing: ${health.error ?? 'no reason given'}`}`,
    `Ring:     ${formatSize(size)}, in blocks of ${formatSize(blockSize)}`,
    `Used:     ${usedBlocks} of ${plural(blocks, 'block')}`,
  ];
}

function describeArchive(archive: ArchiveStats): string[] {
  const { url, error, rows, bytes, files, pendingRows, pendingBytes, lagMs } = archive;
  const waited = pendingRows > 0 ? `, for up to ${Math.round(lagMs / 1000)}s` : '';
  return [
    `Archive:  ${url}${error === undefined ? '' : `, failing: ${describeFailure(error)}`}`,
    `Archived: ${plural(rows, 'row')}, ${formatSize(bytes)} in ${plural(files, 'file')}`,
    `Waiting:  ${plural(pendingRows, 'row')}, ${formatSize(pendingBytes)}${waited}`,
  ];
}

function describeActivity(stats: Stats): string[] {
  const sum = (field: 'queuedBytes' | 'restarts'): number =>
    stats.shards.reduce((total, shard) => total + shard[field], 0);
  return [
    `Written:  ${plural(stats.framesWritten, 'frame')}, ${formatSize(stats.bytesWritten)}`,
    `Rate:     ${Math.round(stats.framesPerSecond)} frames/s, ${formatSize(stats.bytesPerSecond)}/s`,
    `Recycled: ${plural(stats.recycledBlocks, 'block')}`,
    `Flushes:  ${stats.flushes}`,
    `Open:     ${plural(stats.writers, 'writer')}, ${plural(stats.readers, 'reader')}`,
    `Shards:   ${stats.shards.length}, with ${formatSize(sum('queuedBytes'))} queued and ` +
      plural(sum('restarts'), 'restart'),
  ];
}

export function addStats(program: Command): void {
  const command = program
    .command('stats')
    .summary('show health, space, the archive and rates')
    .description(
      "Show the store's health and space, its archive, and how far back each stream and table " +
        "reaches. With --url, also the server's rates, writers, readers and shards.",
    )
    .action(async ({ json }: JsonFlag) => {
      const target = await targetOf(command);
      const stats = await withRecorder(target, 'read', (recorder) => recorder.stats());
      if (json) return printJson(stats);
      // In a folder, the counters would be those of this short-lived reader.
      const activity = target.url === undefined ? [] : describeActivity(stats);
      await print(...describeStore(stats), ...describeArchive(stats.archive), ...activity, '');
      await printStreams(stats.streams);
      return printTables(stats.tables);
    });
  jsonFlag(command);
  targetFlags(command, ['data', 'url']);
  archiveFlags(command);
  examples(command, ['flightrec stats --url grpc://127.0.0.1:8815']);
}
