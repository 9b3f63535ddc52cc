import { dirname, join, relative, resolve, sep } from 'node:path';
import js from '@eslint/js';
import { defineConfig, globalIgnores } from 'eslint/config';
import globals from 'globals';
import tseslint from 'typescript-eslint';

/**
 * The folders of src/, lowest first. Each may import only itself and those before it. Those in one
 * list are peers, and may not import each other.
 */
const LAYERS = [
  'store',
  'arrow',
  'formats',
  'table',
  'duckdb',
  'files',
  'archive',
  'sql',
  'shard',
  'coordinator',
  'operations',
  ['flight', 'http'],
  'server',
  'cli',
];

function layerOf(path) {
  return relative(join(import.meta.dirname, 'src'), path).split(sep)[0];
}

/** Unlike `no-restricted-imports`, this resolves the path, and sees `import()` as well. */
const importDirection = {
  create(context) {
    const layer = layerOf(context.filename);
    // An allow-list, so that a new folder is out of bounds until it has its place.
    const height = LAYERS.findIndex((peers) => [peers].flat().includes(layer));
    const allowed = height < 0 ? [] : [...LAYERS.slice(0, height).flat(), layer];
    function check({ source }) {
      const path = source?.value;
      if (typeof path !== 'string' || !/^(\.|#|flightrec$)/.test(path)) return;
      const target = layerOf(resolve(dirname(context.filename), path));
      if (path.startsWith('.') && allowed.includes(target)) return;
      const message = `src/${layer} may not import this. The order is ${LAYERS.join(' <- ')}.`;
      context.report({ node: source, message });
    }
    return {
      ImportDeclaration: check,
      ImportExpression: check,
      ExportAllDeclaration: check,
      ExportNamedDeclaration: check,
      TSImportType: check,
    };
  },
};

export default defineConfig(
  globalIgnores(['dist/', 'build/', 'data/', '**/.venv/']),
  js.configs.recommended,
  {
    languageOptions: { globals: globals.nodeBuiltin },
    linterOptions: { reportUnusedDisableDirectives: 'error' },
    rules: { eqeqeq: 'error', 'prefer-const': 'error', 'no-var': 'error' },
  },
  {
    files: ['**/*.ts'],
    extends: [tseslint.configs.strict],
  },
  {
    files: ['src/**/*.ts'],
    extends: [tseslint.configs.strictTypeChecked],
    languageOptions: {
      parserOptions: { projectService: true, tsconfigRootDir: import.meta.dirname },
    },
    rules: {
      '@typescript-eslint/explicit-module-boundary-types': 'error',
      '@typescript-eslint/no-confusing-void-expression': ['error', { ignoreArrowShorthand: true }],
      '@typescript-eslint/restrict-template-expressions': [
        'error',
        {
          allowNumber: true,
          allowAny: false,
          allowBoolean: false,
          allowNullish: false,
          allowRegExp: false,
        },
      ],
    },
  },
  {
    files: ['src/*/**/*.ts'],
    plugins: { flightrec: { rules: { 'import-direction': importDirection } } },
    rules: { 'flightrec/import-direction': 'error' },
  },
);
