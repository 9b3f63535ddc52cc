#!/usr/bin/env node
/** The `flightrec` command. Each command loads the store or gRPC only once it runs. */
import { readFileSync } from 'node:fs';
import { Command, CommanderError } from 'commander';
import { addArchive, addCompact } from './commands/archive.js';
import { addDelete } from './commands/delete.js';
import { addExport, addImport } from './commands/files.js';
import { addGet, addTail } from './commands/get.js';
import { addHold } from './commands/hold.js';
import { addBackup, addRepair, addResize, addVerify } from './commands/maintenance.js';
import { addPolicy } from './commands/policy.js';
import { addPut } from './commands/put.js';
import { addRollup } from './commands/rollup.js';
import { addServe } from './commands/serve.js';
import { addSql } from './commands/sql.js';
import { addSegments, addStats, addStreams } from './commands/streams.js';
import { examples } from './declare.js';
import { describeFailure, EXIT_FAILURE, EXIT_USAGE } from './failure.js';
import { notify } from './output.js';

const manifest = readFileSync(new URL('../../package.json', import.meta.url), 'utf8');

const program = new Command('flightrec')
  .description('A flight recorder for anything with a timestamp.')
  .version((JSON.parse(manifest) as { version: string }).version)
  .configureHelp({ subcommandTerm: (command) => `${command.name()} ${argumentsOf(command)}` })
  .configureOutput({
    outputError: (text) => notify(text.replace(/^error: /, '').replace(/\s*\n\s*/g, ' ')),
  })
  .exitOverride();

function argumentsOf(command: Command): string {
  return command.usage().replace(/\[options\] ?/, '');
}

program.commandsGroup('Record and replay:');
for (const add of [addServe, addPut, addGet, addTail]) add(program);
program.commandsGroup('Move tables in and out:');
for (const add of [addImport, addExport]) add(program);
program.commandsGroup('Inspect:');
for (const add of [addSql, addStreams, addSegments, addStats]) add(program);
program.commandsGroup('Choose what is kept:');
for (const add of [addHold, addPolicy, addDelete, addRollup]) add(program);
program.commandsGroup('Maintain:');
for (const add of [addArchive, addCompact, addVerify, addRepair, addResize, addBackup])
  add(program);
program.commandsGroup('Help:').helpCommand('help [command]', "show a command's options");

examples(program, [
  'echo hello | flightrec put notes',
  'flightrec get notes',
  'flightrec sql "SELECT time, size FROM notes"',
  'flightrec serve --size 10GiB',
  'flightrec tail notes --url grpc://127.0.0.1:8815',
]);

try {
  await program.parseAsync();
} catch (error) {
  if (error instanceof CommanderError) {
    process.exitCode = error.exitCode === 0 ? 0 : EXIT_USAGE;
  } else {
    notify(describeFailure(error));
    process.exitCode = EXIT_FAILURE;
  }
}
