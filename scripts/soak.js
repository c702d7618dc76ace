// Runs a user's git commands in a loop against a fast session, in each mode. Usage: npm run soak [-- ROUNDS]
import { spawnSync } from 'node:child_process';
import { join } from 'node:path';
import { setTimeout as delay } from 'node:timers/promises';
import { ENV, git, LAB, put, startSession } from './lib/lab.js';

const ROUNDS = Number(process.argv[2] ?? 200);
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
for (const [name, flags] of Object.entries(MODES)) {
  const { commands, busy, failed, lost, checkpoint, error } = await soak(join(LAB, name), flags);
  console.log(`| ${[name, commands, busy, failed, lost, checkpoint, error].join(' | ')} |`);
  if (failed + lost + error > 0 || checkpoint === 0 || (busy > 0 && flags.includes('--shadow'))) process.exitCode = 1;
}

async function soak(root, flags) {
  git(LAB, 'init', '-q', root);
  for (const name of ['f', 'notes']) put(root, name, '');
  git(root, 'add', '.');
  git(root, 'commit', '-qm', 'start');
  const session = await startSession(root, [...flags, '--interval', '10ms']);
  const branch = git(root, 'branch', '--show-current');
  const counts = { commands: 0, busy: 0, failed: 0, lost: 0, checkpoint: 0, error: 0 };
  session.onEvent(({ type, message }) => {
    if (type === 'checkpoint' || type === 'error') counts[type]++;
    if (type === 'error') console.error(message);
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
