import test from 'ava';
import { ESLint } from 'eslint';
import tseslint from 'typescript-eslint';

// The project's own configuration, less the rules that need each file to exist on disk.
const eslint = new ESLint({ overrideConfig: tseslint.configs.disableTypeChecked });

async function isRefused(filePath, code) {
  const [{ messages, fatalErrorCount }] = await eslint.lintText(code, { filePath });
  if (fatalErrorCount > 0) throw new Error(messages[0].message);
  return messages.some(({ ruleId }) => ruleId === 'flightrec/import-direction');
}

test('a folder may import itself and those nearer the store, and no other', async (t) => {
  const layers = ['store', 'shard', 'coordinator', 'flight', 'server', 'cli'];
  for (const [height, layer] of layers.entries()) {
    for (const [otherHeight, other] of layers.entries()) {
      const refused = await isRefused(`src/${layer}/a.ts`, `import '../${other}/b.js';`);
      t.is(refused, otherHeight > height, `${layer} imports ${other}`);
    }
  }
});

test('no door imports another, and both import the operations', async (t) => {
  t.true(await isRefused('src/http/a.ts', "import '../flight/b.js';"));
  t.true(await isRefused('src/flight/a.ts', "import '../http/b.js';"));
  t.true(await isRefused('src/operations/a.ts', "import '../http/b.js';"));
  t.false(await isRefused('src/http/a.ts', "import '../operations/b.js';"));
  t.false(await isRefused('src/server/a.ts', "import '../http/b.js';"));
});

test('every form of import is held to the direction', async (t) => {
  for (const code of [
    "import type { A } from '../cli/a.js';",
    "export * from '../cli/a.js';",
    "export { a } from '../cli/a.js';",
    "await import('../cli/a.js');",
    "export type A = import('../cli/a.js').A;",
    "import '../index.js';",
    "import 'flightrec';",
    "import '#dist/cli/a.js';",
  ]) {
    t.true(await isRefused('src/store/a.ts', code), code);
  }
});

test('a subfolder belongs to its folder, and a new folder needs a place first', async (t) => {
  t.false(await isRefused('src/arrow/ipc/a.ts', "import '../b.js';"));
  t.true(await isRefused('src/arrow/ipc/a.ts', "import '../../server/b.js';"));
  t.true(await isRefused('src/new/a.ts', "import '../store/b.js';"));
});
