// Installs the package outside the checkout in each supported way, and tries it there.
// Usage: npm run test:package [-- --node VERSION]   With a version, the end-to-end tests run on that Node instead.
import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { dirname, join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { parseArgs } from 'node:util';
import { openChromium } from './lib/browser.js';
import { ENV, git, LAB, put, ROOT, run, startPage } from './lib/lab.js';

const { node: nodeVersion } = parseArgs({ options: { node: { type: 'string' } } }).values;
// npm keeps the user's own settings, for its registry and cache, but not those of the npm that started this script.
const env = Object.fromEntries(
  Object.entries(process.env).filter(([name]) => !/^npm_(?!config_(registry|cache|userconfig)$)/.test(name)),
);
const npm = (cwd, ...args) => run(cwd, 'npm', [...args, '--no-audit'], { env });

const PROGRAM = `import { Gitbak, log, type Summary } from 'gitbak';
import { RecordingExecutor } from 'gitbak/testing';

const executor = new RecordingExecutor();
const gitbak = new Gitbak({ repoPath: process.argv[2], shadow: true }, { executor });
const stop = new AbortController();
gitbak.on('checkpoint', (event) => console.log(event.id));
gitbak.on('ready', () => stop.abort());
await gitbak.run(stop.signal);
const summary: Summary = await gitbak.summary();
console.log(summary.checkpoints, (await log({ repoPath: summary.root })).length, executor.calls.length > 0);
// @ts-expect-error: the types are real, and not \`any\`.
summary.nothing;
`;

const tarball = join(LAB, npm(ROOT, 'pack', '--pack-destination', LAB).split('\n').at(-1));
if (nodeVersion) testOnNode(nodeVersion);
else {
  assert.match(run(LAB, 'npx', ['--yes', '--package', tarball, 'gitbak', '--version'], { env }), /^gitbak \d/);
  const sources = { tarball, 'git URL': `git+${pathToFileURL(ROOT).href}#${git(ROOT, 'rev-parse', 'HEAD')}` };
  for (const [name, source] of Object.entries(sources)) {
    await tryCommand(installGlobally(`${name} global`, source));
    tryLibrary(join(LAB, `${name} project`), source);
    console.log(`ok: from a ${name}, as a command and as a typed dependency`);
  }
}

function installGlobally(name, source) {
  const prefix = join(LAB, name);
  // Twice, as an upgrade would.
  for (let time = 0; time < 2; time++) npm(LAB, 'install', '-g', '--prefix', prefix, source);
  return join(prefix, 'bin');
}

function makeRepository(root) {
  git(LAB, 'init', '-q', root);
  put(root, 'f', 'one');
  return root;
}

async function tryCommand(bin) {
  const root = makeRepository(`${bin} repo`);
  run(root, join(bin, 'gitbak'), ['exec', '--', 'sh', '-c', 'echo two > f']);
  assert.equal(git(root, 'show', 'gitbak/shadow/2:f'), 'two');
  assert.equal(JSON.parse(run(root, 'git', [`--exec-path=${bin}`, 'bak', 'log', '--json'])).length, 2);

  const [server, browser] = [await startPage(root, [join(bin, 'gitbak')]), await openChromium(ENV)];
  const page = await browser.newPage();
  await page.goto(server.address);
  await page.getByRole('cell', { name: 'two' }).waitFor();
  await Promise.all([browser.close(), server.stop()]);
}

function tryLibrary(project, source) {
  put(project, 'package.json', '{"type": "module"}');
  put(project, 'main.ts', PROGRAM);
  npm(project, 'install', source);
  run(project, process.execPath, [
    join(ROOT, 'node_modules/typescript/bin/tsc'),
    '--strict',
    '--module',
    'nodenext',
    'main.ts',
  ]);
  assert.equal(run(project, process.execPath, ['main.js', makeRepository(`${project} repo`)]), 'shadow/1\n1 1 true');
}

function testOnNode(version) {
  const home = join(LAB, 'node');
  put(home, 'package.json', '{}');
  // The package that the npm package "node" itself picks for this platform. It needs no install script.
  const binary = `node-${process.platform === 'darwin' && process.arch === 'arm64' ? 'bin-darwin' : process.platform}-${process.arch}`;
  npm(home, 'install', `${binary}@${version}`);
  const node = join(home, 'node_modules', binary, 'bin/node');
  console.log(`The packed command, on Node ${run(LAB, node, ['--version'])}`);
  execFileSync(node, ['node_modules/vitest/vitest.mjs', 'run', 'test/cli', 'test/daemon'], {
    cwd: ROOT,
    env: {
      ...process.env,
      PATH: `${dirname(node)}:${process.env.PATH}`,
      TEST_BIN: join(installGlobally('global', tarball), 'gitbak'),
    },
    stdio: 'inherit',
  });
}
