// Records what a release stores and offers, for released.test.ts to hold every later one to.
// Usage: node test/released/record.js BUILT_CHECKOUT OUTPUT.json
import { execFileSync } from 'node:child_process';
import { mkdirSync, readdirSync, readFileSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { ENV, LAB, put } from '../../scripts/lib/lab.js';
import { fieldsOf, pack } from './data.js';

const [checkout, output] = process.argv.slice(2).map((path) => resolve(path));
const read = (path) => readFileSync(join(checkout, path), 'utf8');
const world = join(LAB, 'world');
const env = {
  ...ENV,
  PATH: `${join(LAB, 'bin')}:${ENV.PATH}`,
  TZ: 'UTC',
  XDG_DATA_HOME: join(world, 'data'),
  GIT_TEMPLATE_DIR: '',
  NODE_OPTIONS: `--require=${join(LAB, 'host.cjs')}`,
};
const sh = (script) => execFileSync('bash', ['-ec', script], { cwd: join(world, 'project'), env, encoding: 'utf8' });

put(LAB, 'host.cjs', "require('os').hostname = () => 'laptop'; require('module').syncBuiltinESMExports();");
mkdirSync(join(LAB, 'bin'));
symlinkSync(join(checkout, 'bin/gitbak.js'), join(LAB, 'bin/gitbak'));

const EVERYDAY = `
  git init -q --bare ../remote.git; git remote add backup ../remote.git
  echo two > f; gitbak now
  echo three > f; gitbak now
  echo g > g; gitbak now -m $'tests "pass"\\nat last'
  git worktree add -q --detach ../side; echo side > ../side/f; gitbak now --repo ../side
  gitbak push backup
  mv ../remote.git ../away; gitbak prune --repo ../side --drop shadow+side --yes; mv ../away ../remote.git
  for n in {1..201}; do echo "create refs/gitbak/many/$n HEAD"; done | git update-ref --stdin; gitbak status
  git for-each-ref --format='delete %(refname)' refs/gitbak/many | git update-ref --stdin
  echo mine > scratch; echo A=1 > .env
  gitbak start --branch fix/login --exclude scratch --prefix wip --settle 1h
  echo four > f; gitbak now
  echo unsaved > f; gitbak restore shadow/1 --yes -- f
  kill -9 $(gitbak status --all --json | grep -oP '"pid":\\K\\d+')`;

const KILLED_CHECKPOINT = `
  mkdir ${LAB}/shim
  printf '#!/bin/sh\\n%s "$@"; code=$?; case "$*" in *"gitbak: checkpoint"*) kill -9 $PPID;; esac; exit $code' \\
    "$(command -v git)" > ${LAB}/shim/git
  chmod +x ${LAB}/shim/git
  echo two > f; PATH=${LAB}/shim:$PATH gitbak --no-branch || true`;

const KILLED_FINISH = `
  echo two > f; gitbak start --no-branch; gitbak stop
  mkdir .git/hooks; printf '#!/bin/sh\\nkill -9 $(cut -d" " -f4 /proc/$PPID/stat); exit 1' > .git/hooks/pre-commit
  chmod +x .git/hooks/pre-commit
  gitbak finish -m Done --yes || true
  rm -r .git/hooks`;

// Run in this order, in the everyday repository.
const COMMANDS = [
  'log --all',
  'status',
  'status --all',
  'diff shadow/1',
  'undo --yes',
  'restore shadow/3 --yes',
  'now -m label',
  'exec -- true 2>&1',
  'push',
  'fetch',
  'prune --keep-last 1 --yes',
  'start',
  'stop',
  'finish -m Done --yes',
  'restore never || true',
  'completion bash',
  'service install --dry-run',
  '--version',
];

const killedCheckpoint = recordWorld(KILLED_CHECKPOINT);
const killedFinish = recordWorld(KILLED_FINISH);
const everyday = recordWorld(EVERYDAY);
const checkpoints = JSON.parse(sh('gitbak log --all --json'));
const fields = Object.fromEntries(
  COMMANDS.map((line) => {
    const lines = sh(`gitbak --json ${line}`).trimEnd().split('\n');
    return [line, fieldsOf(lines.map((text) => JSON.parse(text)))];
  }),
);
const reference = read('docs/reference.md');
const commands = [...reference.matchAll(/^### `gitbak (\w+)/gm)].map(([, name]) => name);
const flagsOf = (name) => sh(`gitbak ${name} --help`).match(/(?<=^ {2})(-\w, )?--[\w-]+( [A-Z]+)?/gm);
const exportsOf = async (name) => Object.keys(await import(join(checkout, `dist/${name}.js`)));
const declarations = readdirSync(join(checkout, 'dist/types'), { recursive: true }).filter((path) =>
  path.endsWith('.d.ts'),
);

const release = {
  worlds: { everyday, killedCheckpoint, killedFinish },
  checkpoints,
  fields,
  flags: Object.fromEntries(commands.map((name) => [name, flagsOf(name)])),
  settings: reference.match(/(?<=`)([A-Z_]{5,}|gitbak\.\w+)(?=[`=])/g),
  exports: { index: await exportsOf('index'), testing: await exportsOf('testing') },
  types: Object.fromEntries(reachable(['index.d.ts', 'testing.d.ts']).map((path) => [path, typesIn(path)])),
};
writeFileSync(output, `${JSON.stringify(release, null, 2)}\n`);

function recordWorld(script) {
  rmSync(world, { recursive: true, force: true });
  mkdirSync(join(world, 'project'), { recursive: true });
  sh(`git init -q; echo one > f; git add f; git commit -qm start\n${script}`);
  return pack(world);
}

function typesIn(path) {
  return read(join('dist/types', path));
}

function reachable(entries) {
  const found = new Set(entries);
  for (const path of found) {
    for (const [, target] of typesIn(path).matchAll(/from '(\.[^']+)\.js'/g))
      found.add(join(path, '..', `${target}.d.ts`));
  }
  return declarations.filter((path) => found.has(path)).sort();
}
