#!/usr/bin/env node
// CommonJS, which Node starts sooner than a module.
require('../dist/cli.cjs');
