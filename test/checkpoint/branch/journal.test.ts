import { expect, test } from 'vitest';
import { eventually, installPrograms, ready, start } from '../../helpers/command.js';
import { makeRepo } from '../../helpers/repo.js';
import { createSession } from '../../helpers/session.js';

test('locks that a power cut left on the branch are mended, and those of others are not', async () => {
  const repo = makeRepo();
  const real = repo.sh('command -v git');
  installPrograms({
    git: `case "$*" in *"gitbak: checkpoint"*) [ -e ~/cut ] || { touch ~/cut
    tr '\\0' '\\n' | sed -n 3p > .git/refs/heads/main.lock; : > .git/HEAD.lock; kill -9 $PPID; exit; };; esac; exec ${real} "$@"`,
  });
  repo.write('f', 'two');
  await start(repo, ['--no-branch']).exited;
  expect(repo.sh('ls .git/*.lock')).toBe('.git/HEAD.lock\n.git/index.lock');
  repo.sh('touch .git/refs/heads/other.lock');
  await createSession(repo, { createBranch: false }).tick();
  expect([repo.show('main', 'f'), repo.sh('find .git -name "*.lock"')]).toEqual(['two', '.git/refs/heads/other.lock']);
});

/** A session whose next checkpoint stops inside `git update-ref`, until `~/go` exists. */
async function stuckInCheckpoint(repo) {
  const real = repo.sh('command -v git');
  installPrograms({
    git: `case "$*" in *"gitbak: checkpoint"*) touch ~/stuck; until [ -e ~/go ]; do sleep 0.02; done;; esac; exec ${real} "$@"`,
  });
  const run = await ready(repo, ['--branch', 'work', '--interval', '50ms']);
  repo.sh('echo two > .git/two; mv .git/two f');
  await eventually(() => repo.sh('test -e ~/stuck'));
  return run;
}

test('a Ctrl+C to the whole process group, in the middle of a checkpoint, ends with everything saved', async () => {
  const repo = makeRepo();
  const run = await stuckInCheckpoint(repo);
  repo.write('g', 'last');
  process.kill(-run.child.pid, 'SIGINT');
  repo.sh('touch ~/go');
  expect(await run.exited).toMatchObject({ code: 0, stderr: '' });
  expect([repo.ids(), repo.show('work', 'g'), repo.git('status', '-s')]).toEqual([['work/1', 'work/2'], 'last', '']);
});

test("a second Ctrl+C exits at once, and leaves no lock in the user's way", async () => {
  const repo = makeRepo();
  const run = await stuckInCheckpoint(repo);
  await eventually(() => {
    run.child.kill('SIGINT');
    expect(run.child.exitCode).toBe(1);
  });
  expect([repo.has('.git/index.lock'), repo.git('status', '-s')]).toEqual([false, ' M f']);
});
