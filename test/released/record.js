// Records what a release stores and offers, for the tests beside it to hold every later one to.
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
  PATH: `${join(LAB, 'bin')}:/usr/bin:/bin`,
  TZ: 'UTC',
  XDG_DATA_HOME: join(world, 'data'),
  CLAUDE_CONFIG_DIR: join(world, 'claude'),
  GIT_TEMPLATE_DIR: '',
  NODE_OPTIONS: `--require=${join(LAB, 'host.cjs')}`,
};
const sh = (script) => execFileSync('bash', ['-ec', script], { cwd: join(world, 'project'), env, encoding: 'utf8' });

put(LAB, 'host.cjs', "require('os').hostname = () => 'laptop'; require('module').syncBuiltinESMExports();");
mkdirSync(join(LAB, 'bin'));
symlinkSync(process.execPath, join(LAB, 'bin/node'));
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

// Each `moment` notes a WHEN, and what the files then held.
const WHOLE_PROJECT = `
  moment() { printf '%s\\t%s\\n' "$1" "$(cat f .env inner/i | xargs)" >> ../moments; }
  hook() { echo '{"hook_event_name":"'$1'","session_id":"s","cwd":"'$PWD'","prompt":"tidy up","tool_name":"Bash","tool_use_id":"1"}' | gitbak agent hook claude; }
  git config filter.strip.clean 'sed /OUT/d'; git config filter.strip.smudge cat
  printf '.env\\n' > .gitignore; echo 'book filter=strip' > .gitattributes; echo cell > book; git add .; git commit -qm rules
  git init -q inner; echo i1 > inner/i; git -C inner add i; git -C inner commit -qm inner
  git stash -q $(echo stashed > f); git tag v1
  echo KEY=1 > .env; echo two > f; gitbak now --vault --private .env; moment shadow/1
  echo KEY=2 > .env; echo i2 > inner/i; gitbak now --hidden; moment shadow/2
  git -C inner commit -qam i2; git commit -qam two; gitbak now; echo three > f; git commit -qam three; gitbak now
  moment commit:$(git rev-parse --short=12 HEAD)
  gitbak agent install claude --yes
  gitbak start --hidden --private .env --settle 1h
  hook UserPromptSubmit; moment turn:1; hook PreToolUse
  echo agent > f; echo KEY=agent > .env; echo agent > inner/i
  hook PostToolUse; hook Stop
  printf 'edited\\nOUT 42\\n' > book; gitbak restore shadow/2 --yes
  sleep 3; kill -9 $(gitbak status --all --json | grep -oP '"pid":\\K\\d+' | head -1)`;

const WHOLE_PROJECT_COMMANDS = [
  'log --all',
  'log -S agent -p',
  'log -- f',
  'log --turns',
  'status',
  'status --all',
  'show turn:1',
  'show shadow/1:f',
  'diff shadow/1',
  'undo --yes',
  'revert turn:1 --yes',
  'restore shadow/1 --to ../copy',
  'restore shadow/1 --yes',
  'now -m label',
  'exec -- rm book 2>&1',
  'log --deleted',
  'bisect shadow/1..shadow/2 -- grep -q KEY=1 .env',
  'check',
  'forget book --yes',
  'prune --keep-last 1 --yes',
  'agent uninstall claude --yes',
  'rescue',
];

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

const RELEASES = {
  '0.1.0': {
    scripts: { killedCheckpoint: KILLED_CHECKPOINT, killedFinish: KILLED_FINISH, everyday: EVERYDAY },
    lines: COMMANDS,
  },
  '0.2.0': { scripts: { everyday: WHOLE_PROJECT }, lines: WHOLE_PROJECT_COMMANDS },
};

const { scripts, lines: commandLines } = RELEASES[JSON.parse(read('package.json')).version];
const worlds = Object.fromEntries(Object.entries(scripts).map(([name, script]) => [name, recordWorld(script)]));
const checkpoints = JSON.parse(sh('gitbak log --all --json'));
const fields = Object.fromEntries(
  commandLines.map((line) => {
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
  worlds,
  checkpoints,
  fields,
  flags: Object.fromEntries(commands.map((name) => [name, flagsOf(name)])),
  settings: reference.match(/(?<=`)([A-Z_]{5,}|gitbak\.\w+)(?=[`=])/g),
  exports: { index: await exportsOf('index'), testing: await exportsOf('testing') },
  types: Object.fromEntries(reachable(['index.d.ts', 'testing.d.ts']).map((path) => [path, typesIn(path)])),
};
writeFileSync(output, `${JSON.stringify(release, null, 2).replaceAll(LAB, '/lab')}\n`);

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
