#!/usr/bin/env node
// CommonJS, which Node starts sooner than a module.
try {
  require('../dist/cli.cjs');
} catch (error) {
  if (error.code !== 'MODULE_NOT_FOUND') throw error;
  const root = require('node:path').dirname(__dirname);
  console.error(`error: this copy of gitbak is not built\nhint: in ${root}, run: npm run build`);
  process.exitCode = 1;
}
