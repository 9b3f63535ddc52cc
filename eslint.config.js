import js from '@eslint/js';
import { defineConfig, globalIgnores } from 'eslint/config';
import globals from 'globals';
import tseslint from 'typescript-eslint';

/** The folders of src/, lowest first. Each may import only itself and those before it. */
const LAYERS = ['store', 'shard', 'coordinator', 'flight', 'server', 'cli'];

function importDirection(layer, index) {
  const allowed = LAYERS.slice(0, index + 1);
  // An allow-list, so that a new folder, or src/index.ts, is out of bounds until it is placed.
  const forbidden = `/^(\\.\\/)?(\\.\\.\\/)+(?!\\.\\.\\/|(${allowed.join('|')})\\/)|^#dist|^flightrec$/`;
  const importers = [
    'ImportDeclaration',
    'ImportExpression',
    'ExportAllDeclaration',
    'ExportNamedDeclaration',
    'TSImportType',
  ];
  return {
    files: [`src/${layer}/*.ts`],
    rules: {
      'no-restricted-syntax': [
        'error',
        {
          selector: `:matches(${importers.join(', ')})[source.value=${forbidden}]`,
          message: `Imports point towards the store: src/${layer} may use ${allowed.join(', ')}.`,
        },
      ],
    },
  };
}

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
  LAYERS.map(importDirection),
);
