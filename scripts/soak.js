// Runs a user's git commands in a loop against a fast session: in each mode, and then in a copy of a real project.
// Usage: npm run soak [-- ROUNDS [PROJECT]]
import { execFile, spawnSync } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { appendFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { setTimeout as delay } from 'node:timers/promises';
import { promisify } from 'node:util';
import { BIN, ENV, git, LAB, put, ROOT, startSession } from './lib/lab.js';

const ROUNDS = Number(process.argv[2] ?? 200);
const PROJECT = resolve(process.argv[3] ?? ROOT);
const MODES = {
  shadow: ['--shadow'],
  'shadow, watching': ['--shadow', '--watch', '--settle', '5ms'],
  'session branch': ['--branch', 'work'],
  'current branch, watching': ['--no-branch', '--watch', '--settle', '5ms'],
};
// What git says when it meets gitbak in the middle of moving the branch. Running the command again is the cure.
const BUSY = /index\.lock|cannot lock ref|could not write index|unable to write|Unable to create/i;

console.log('| mode | git commands | refused as busy | failed | lost or altered | checkpoints | session errors |');
console.log('|---|--:|--:|--:|--:|--:|--:|');
for (const [name, flags] of Object.entries(MODES)) report(name, flags, await soak(join(LAB, name), flags));
const PROJECT_FLAGS = ['--shadow', '--watch', '--settle', '50ms', '--max-disk', '200MB'];
report('shadow, watching, a real project', PROJECT_FLAGS, await soakProject(join(LAB, 'project'), PROJECT_FLAGS));

function report(name, flags, { commands, busy, failed, lost, checkpoint, error }) {
  console.log(`| ${[name, commands, busy, failed, lost, checkpoint, error].join(' | ')} |`);
  if (failed + lost + error > 0 || checkpoint === 0 || (busy > 0 && flags.includes('--shadow'))) process.exitCode = 1;
}

/** Starts a session. Gives the counts, a way to run the user's git, and a way to check what that gave. */
async function observe(root, flags) {
  const session = await startSession(root, flags);
  const counts = { commands: 0, busy: 0, failed: 0, lost: 0, checkpoint: 0, error: 0 };
  session.onEvent(({ type, message }) => {
    if (type === 'checkpoint' || type === 'error') counts[type]++;
    if (type === 'error' || type === 'warning') console.error(`${type}: ${message}`);
  });
  const user = (...args) => {
    counts.commands++;
    for (let tries = 0; tries < 100; tries++) {
      const { status, stdout, stderr } = spawnSync('git', args, { cwd: root, env: ENV, encoding: 'utf8' });
      if (status === 0) return stdout.trim();
      if (!BUSY.test(stderr)) {
        console.error(`git ${args.join(' ')}: ${stdout}${stderr}`);
        break;
      }
      if (tries === 0) counts.busy++;
    }
    counts.failed++;
    return undefined;
  };
  const expect = (what, actual, expected) => {
    if (actual === expected) return;
    counts.lost++;
    console.error(`${what}: expected "${expected}", found "${actual}"`);
  };
  return { session, counts, user, expect };
}

async function soak(root, flags) {
  git(LAB, 'init', '-q', root);
  for (const name of ['f', 'notes']) put(root, name, '');
  git(root, 'add', '.');
  git(root, 'commit', '-qm', 'start');
  const { session, counts, user, expect } = await observe(root, [...flags, '--interval', '10ms']);
  const branch = git(root, 'branch', '--show-current');
  const commits = [];
  for (let round = 0; round < ROUNDS; round++) {
    put(root, 'f', `staged ${round}`);
    user('add', 'f');
    put(root, 'notes', `${round}`);
    user('status', '--short');
    // --allow-empty: a checkpoint may have committed the edit before it was staged.
    user('commit', '--allow-empty', '-qm', `mine ${round}`);
    commits.push(user('log', '-1', '--format=%H', `--grep=^mine ${round}$`));
    expect('a commit', user('show', `${commits.at(-1)}:f`), `staged ${round}`);
    user('switch', '-qc', `side${round}`);
    put(root, 'side', `${round}`);
    user('add', 'side');
    put(root, 'side', `edited ${round}`);
    expect('staged content', user('show', ':side'), `${round}`);
    user('stash', '-q');
    user('stash', 'pop', '-q', '--index');
    user('commit', '-qam', `side ${round}`);
    const side = user('rev-parse', 'HEAD');
    user('switch', '-q', branch);
    user('merge', '-q', '--no-edit', `side${round}`);
    expect("another branch's tip", user('rev-parse', `side${round}`), side);
    expect('a merge', user('show', 'HEAD:side'), `edited ${round}`);
    commits.push(side);
    put(root, 'notes', `after ${round}`);
    // A pause of varying length, so that the next round meets a checkpoint at each of its stages.
    await delay((round % 25) * 8);
  }
  await session.stop();
  const history = new Set(git(root, 'rev-list', branch).split('\n'));
  for (const commit of commits) expect(`commit ${commit} is on the branch`, history.has(commit), true);
  expect('git fsck', git(root, 'fsck', '--no-dangling'), '');
  return counts;
}

/** Large files come and go, and `gitbak prune` runs all the time, while the user merges, rebases, fetches and repacks. */
async function soakProject(root, flags) {
  const upstream = `${root}-upstream`;
  git(LAB, 'clone', '-q', '--no-local', PROJECT, upstream);
  git(upstream, 'switch', '-qC', 'trunk');
  git(LAB, 'clone', '-q', '--no-local', upstream, root);
  const files = git(root, 'ls-files', '-z').split('\0').filter(Boolean);
  const { session, counts, user, expect } = await observe(root, flags);
  let isDone = false;
  const pruning = (async () => {
    while (!isDone) {
      const prune = [BIN, 'prune', '--keep-last', '2', '--yes'];
      await promisify(execFile)(process.execPath, prune, { cwd: root, env: ENV }).catch((error) => {
        counts.error++;
        console.error(error.message);
      });
    }
  })();

  const [database, committed] = [randomBytes(4 * 1024 * 1024), []];
  // gitbak and prune run in other processes. This one must only let their output in.
  const step = async (...args) => {
    await delay(30);
    return user(...args);
  };
  for (let round = 0; round < ROUNDS / 4; round++) {
    randomBytes(64).copy(database, round * 64);
    put(root, 'soak.db', database);
    put(root, 'soak.video', randomBytes(2 * 1024 * 1024));
    put(upstream, `upstream/${round}`, `${round}`);
    git(upstream, 'add', '.');
    git(upstream, 'commit', '-qm', `theirs ${round}`);
    await step('switch', '-qc', `topic${round}`);
    for (const part of [0, 1, 2]) {
      appendFileSync(join(root, files[(3 * round + part) % files.length]), `\nround ${round}\n`);
      await step('commit', '-qam', `mine ${round}.${part}`);
    }
    // The very content that checkpoints hold, and that prune is taking from them.
    if (round % 3 === 0) {
      put(root, `large/${round}`, database);
      await step('add', 'large');
      await step('commit', '-qm', `large ${round}`);
      committed.push([`large/${round}`, user('hash-object', `large/${round}`)]);
    }
    await step('stash', '-qu');
    await step('fetch', '-q');
    await step('rebase', '-q', '--rebase-merges', 'origin/trunk');
    await step('switch', '-qC', 'mine', 'origin/trunk');
    await step('merge', '-q', '--no-ff', '--no-commit', `topic${round}`);
    await step('commit', '-qm', `merge ${round}`);
    await step('reset', '-q', '--hard', `topic${round}`);
    await step('stash', 'pop', '-q');
    if (round % 4 === 3) await step('gc', '-q');
    if (round % 10 !== 9) continue;
    // git fsck lists the objects before the refs, and so calls any commit missing that is made meanwhile.
    const tips = user('for-each-ref', '--format=%(objectname)').split('\n');
    expect('git fsck', await step('fsck', '--no-dangling', '--cache', ...tips), '');
  }
  isDone = true;
  await pruning;
  await session.stop();
  for (const [path, oid] of committed) expect(path, user('rev-parse', `HEAD:${path}`), oid);
  expect('git fsck', user('fsck', '--no-dangling'), '');
  const { status } = spawnSync(process.execPath, [BIN, 'check'], {
    cwd: root,
    env: ENV,
    stdio: ['ignore', 'ignore', 'inherit'],
  });
  expect('gitbak check', status, 0);
  return counts;
}
