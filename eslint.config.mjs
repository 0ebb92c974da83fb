// Lints all JavaScript in the repository: `npm run lint`.

import js from '@eslint/js';
import globals from 'globals';

const SHIPPED_TO_BROWSERS = ['static/**/*.js', 'examples/**/*.js'];

export default [
  { ignores: ['target/', 'tests/.cache/'] },
  js.configs.recommended,
  {
    rules: {
      eqeqeq: 'error',
      'no-var': 'error',
      'prefer-const': 'error',
      'no-unused-vars': ['error', { ignoreRestSiblings: true }],
    },
  },
  { ignores: SHIPPED_TO_BROWSERS, languageOptions: { globals: globals.nodeBuiltin } },
  // Tests also hold functions that run in a page.
  { files: [...SHIPPED_TO_BROWSERS, 'tests/**/*.{js,mjs}'], languageOptions: { globals: globals.browser } },
];
