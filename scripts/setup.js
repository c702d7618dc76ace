// Installs the dependencies and builds, each only if it must. Uses nothing but Node, since it runs first.
import { spawnSync } from 'node:child_process';
import { existsSync, lstatSync, mkdirSync, readdirSync, realpathSync, statSync, unlinkSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

const root = realpathSync(fileURLToPath(new URL('..', import.meta.url)));
const modified = (path) => statSync(join(root, path), { throwIfNoEntry: false })?.mtimeMs ?? 0;

if (process.argv.includes('--prepare')) replaceGlobalLink();
if (!existsSync(join(root, 'node_modules/esbuild'))) install();
if (process.argv.includes('--force') || isStale()) await (await import('./build.js')).build(root);

function install() {
  // `npm install -g git+…` leaks global mode into this install, hence the explicit flags.
  const flags = ['--global=false', '--prefix', root, '--include=dev', '--ignore-scripts', '--dry-run=false'];
  // The npm that runs this, by its script: on Windows `npm` is a batch file, which only a shell can start.
  const script = process.env.npm_execpath;
  const [program, ...args] = /npm-cli\.js$/.test(script) ? [process.execPath, script] : ['npm'];
  const { status } = spawnSync(program, [...args, 'ci', '--no-audit', ...flags], {
    cwd: root,
    stdio: ['ignore', 2, 2],
  });
  if (status !== 0) process.exit(status ?? 1);
}

function isStale() {
  const sources = readdirSync(join(root, 'src'), { recursive: true }).map((name) => join('src', name));
  const built = modified('dist/cli.cjs');
  return [...sources, 'package.json', 'scripts/build.js'].some((path) => modified(path) > built);
}

// The same leak makes npm link the global package to this temporary clone, unpack through the link, and then
// delete the clone. With an empty folder in the link's place, the package is unpacked for real.
function replaceGlobalLink() {
  const prefix = process.env.npm_config_global_prefix ?? process.env.npm_config_prefix;
  if (!prefix || !/[\\/]git-clone[^\\/]*$/.test(root)) return;
  const link = ['lib/node_modules/gitbak', 'node_modules/gitbak'].map((path) => join(prefix, path)).find(existsSync);
  if (!link || !lstatSync(link).isSymbolicLink() || realpathSync(link) !== root) return;
  unlinkSync(link);
  mkdirSync(link);
}
