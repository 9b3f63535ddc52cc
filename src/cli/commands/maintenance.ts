/** The commands that work on a store as a whole. */
import type { Command } from 'commander';
import { LOCATION_KEYS, pick } from '../../server/settings.js';
import { FlightrecError } from '../../store/error.js';
import type { BackupResult, Damage, Report } from '../../store/types.js';
import { formatSize, parseSize } from '../../store/units.js';
import { archiveFlags, examples, type JsonFlag, jsonFlag, targetFlags } from '../declare.js';
import { plural, printJson } from '../listing.js';
import { print, withProgress } from '../output.js';
import { targetOf, withRecorder } from '../target.js';

function contentsOf({ frames, blocks }: { frames: number; blocks: number }): string {
  return `${plural(frames, 'frame')} in ${plural(blocks, 'block')}`;
}

async function printReport(report: Report, summary: string, { json }: JsonFlag): Promise<void> {
  if (json) return printJson(report);
  for (const { message } of report.damage) await print(message);
  return print(summary);
}

/** `repair` mends the ring and the catalog, and can do nothing for the archive. */
function adviceOn(damage: Damage[]): string {
  const inArchive = damage.filter(({ part }) => part === 'archive').length;
  return [
    inArchive < damage.length && 'Stop its writer, if it has one, and run `flightrec repair`.',
    inArchive > 0 && "Put the archive's damaged files back from a backup.",
  ]
    .filter(Boolean)
    .join(' ');
}

function describeArchiveCopy({ url, copied, files, bytes }: BackupResult['archive']): string[] {
  if (!copied) return [`The archive is not copied. The backup refers to ${url}.`];
  return files > 0 ? [`Its archive has ${plural(files, 'file')}, ${formatSize(bytes)}.`] : [];
}

export function addVerify(program: Command): void {
  const command = program
    .command('verify')
    .summary('check every checksum, and report damage')
    .description(
      'Check every block, frame and archived file against its checksum, and list what is ' +
        'damaged. It changes nothing, works beside a running server, and exits 1 if it finds damage.',
    )
    .action(async (flags: JsonFlag) => {
      const target = await targetOf(command);
      const report = await withProgress('Verifying', async (onProgress) => {
        if (target.url !== undefined) {
          return withRecorder(target, 'read', (recorder) => recorder.verify());
        }
        // This needs no open store, so it can describe one that is too damaged to open.
        const { Coordinator } = await import('../../coordinator/coordinator.js');
        const archive = pick(target, [...LOCATION_KEYS, 'role']);
        return Coordinator.verify(target.data, { ...archive, onProgress });
      });
      const faults = report.damage.length;
      await printReport(
        report,
        `${faults ? 'Intact' : 'No damage'}: ${contentsOf(report)}.`,
        flags,
      );
      if (faults > 0) {
        throw new FlightrecError(
          'DATA_LOSS',
          `The store is damaged in ${plural(faults, 'place')}. ${adviceOn(report.damage)}`,
        );
      }
    });
  jsonFlag(command);
  targetFlags(command, ['data', 'url']);
  archiveFlags(command);
  examples(command, ['flightrec verify --data /var/lib/flightrec']);
}

export function addRepair(program: Command): void {
  const command = program
    .command('repair')
    .summary('rebuild the catalog from the ring')
    .description(
      'Rebuild the catalog from the ring, erase damaged frames, and list what was done. It works ' +
        "on the store's folder, and no other process may be writing there.",
    )
    .action(async (flags: JsonFlag) => {
      const { data } = await targetOf(command);
      const { Store } = await import('../../store/store.js');
      const report = await withProgress('Repairing', (onProgress) =>
        Store.repair(data, { onProgress }),
      );
      const outcome = report.damage.length > 0 ? 'Repaired' : 'No damage';
      await printReport(report, `${outcome}: ${contentsOf(report)}.`, flags);
    });
  jsonFlag(command);
  targetFlags(command, ['data']);
  examples(command, ['flightrec repair --data /var/lib/flightrec']);
}

export function addResize(program: Command): void {
  const command = program
    .command('resize')
    .summary('grow the ring')
    .description(
      'Grow the ring, which never shrinks. Through --url it can reach 16 times the size that ' +
        'the server opened it with; in a folder, any size.',
    )
    .argument('<size>', 'the new size, such as 20GiB')
    .action(async (text: string, { json }: JsonFlag) => {
      const wanted = parseSize(text, 'The size');
      const target = await targetOf(command);
      // A folder grows as it opens. `resize` then gives the size, or refuses one that is smaller.
      const size = await withProgress('Resizing', () =>
        withRecorder({ ...target, size: wanted, maxSize: undefined }, 'write', (recorder) =>
          recorder.resize(wanted),
        ),
      );
      await (json ? printJson({ size }) : print(`The ring is ${formatSize(size)}.`));
    });
  jsonFlag(command);
  targetFlags(command, ['data', 'url']);
  examples(command, ['flightrec resize 20GiB']);
}

export function addBackup(program: Command): void {
  const command = program
    .command('backup')
    .summary('copy a store, also while it is being written')
    .description(
      'Make a consistent copy of a store, with its archive unless that is in S3. The copy is a ' +
        'store: open it with --data.',
    )
    .argument('<destination>', "a new folder; with --url, a name under the server's --backup-dir")
    .action(async (destination: string, { json }: JsonFlag) => {
      const target = await targetOf(command);
      const backup = await withProgress('Copying', (onProgress) =>
        withRecorder(target, 'read', (recorder) => recorder.backup(destination, { onProgress })),
      );
      const where = `${backup.path}${target.url === undefined ? '' : ' on the server'}`;
      if (json) return printJson(backup);
      return print(
        `Copied ${contentsOf(backup)} to ${where}.`,
        ...describeArchiveCopy(backup.archive),
      );
    });
  jsonFlag(command);
  targetFlags(command, ['data', 'url']);
  examples(command, [
    'flightrec backup /mnt/usb/monday',
    'flightrec backup monday --url grpc://127.0.0.1:8815',
  ]);
}
