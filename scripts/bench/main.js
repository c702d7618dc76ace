// Prints the figures for docs/performance.md. Usage: npm run bench [-- PART...]
import { cpus } from 'node:os';
import { git, LAB } from '../lib/lab.js';
import { firstBackup, weekOfBackups } from './backup.js';
import { history, manyCheckpoints, page, search, startUp } from './commands.js';
import { events } from './events.js';
import { background, longRun, underFolder } from './resident.js';
import { saving } from './saving.js';
import { typed } from './typed.js';
import { database, vaultSize, vaultSpeed, wholeProject } from './vault.js';
import { bulk, hooks, million, prompt } from './waiting.js';

const PARTS = {
  saving,
  bulk,
  hooks,
  typed,
  manyCheckpoints,
  events,
  startUp,
  history,
  search,
  page,
  longRun,
  background,
  underFolder,
  prompt,
  database,
  vaultSize,
  vaultSpeed,
  wholeProject,
  firstBackup,
  weekOfBackups,
  million,
};
// That one takes 5GB of disk, and runs only when it is named.
const chosen =
  process.argv.length > 2 ? process.argv.slice(2) : Object.keys(PARTS).filter((name) => name !== 'million');
if (process.platform !== 'linux' || chosen.some((name) => !PARTS[name])) {
  console.error(`The benchmark needs Linux, for /proc. Its parts are: ${Object.keys(PARTS).join(', ')}`);
  process.exit(2);
}

console.log(`${cpus().length} cores of ${cpus()[0].model}, Node ${process.version}, ${git(LAB, '--version')}\n`);
console.log('| measure | result | target |\n|---|---|---|');
for (const name of chosen) await PARTS[name]();
