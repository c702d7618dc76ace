import { expect, test } from 'vitest';
import { commitInProgress } from '../../../src/git/operation.js';
import { eventually, gate, gitbak, interceptGit, launch, ready, start } from '../../helpers/command.js';
import { IS_REFTABLE } from '../../helpers/environment.js';
import { makeRepo } from '../../helpers/repo.js';
import { createSession, startSession } from '../../helpers/session.js';

test.skipIf(IS_REFTABLE)(
  'locks that a power cut left on the branch are mended, and those of others are not',
  async () => {
    const repo = makeRepo();
    interceptGit(
      'gitbak: checkpoint',
      `[ -e ~/cut ] || { touch ~/cut
    tr '\\0' '\\n' | sed -n 3p > .git/refs/heads/main.lock; : > .git/HEAD.lock; kill -9 $PPID; exit; }`,
    );
    repo.write('f', 'two');
    await start(repo, ['--no-branch']).exited;
    expect(repo.sh('ls .git/*.lock')).toBe('.git/HEAD.lock\n.git/index.lock');
    repo.sh('touch .git/refs/heads/other.lock');
    await createSession(repo, { createBranch: false }).tick();
    expect([repo.show('main', 'f'), repo.sh('find .git -name "*.lock"')]).toEqual([
      'two',
      '.git/refs/heads/other.lock',
    ]);
  },
);

/** A session whose next checkpoint stops inside `git update-ref`, until `~/go` exists. */
async function stuckInCheckpoint(repo) {
  interceptGit('gitbak: checkpoint', 'touch ~/stuck; until [ -e ~/go ]; do sleep 0.02; done');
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

/** A finish in place that was killed in its hook, with the branch rewound. */
async function killedFinish() {
  const repo = makeRepo();
  repo.write('f', 'two');
  await createSession(repo, { createBranch: false }).tick();
  repo.script('.git/hooks/pre-commit', 'rm $0; kill -9 $(cut -d" " -f4 /proc/$PPID/stat); exit 1');
  await gitbak(repo, 'finish', '-m', 'Done', '--yes');
  await eventually(() => expect(commitInProgress(repo)).toBeUndefined());
  return repo;
}

test('a dry run and status name an interrupted command and mend nothing; the next change mends it, and says so', async () => {
  const repo = await killedFinish();
  const before = repo.userState();
  for (const args of [['prune', '--dry-run'], ['restore', '1', '--dry-run'], ['status']]) {
    const { stderr } = await gitbak(repo, ...args);
    expect([stderr, repo.userState()]).toEqual([expect.stringContaining('gitbak finish was interrupted'), before]);
  }
  expect((await gitbak(repo, 'now')).stderr).toContain('the branch and the index are as before it');
  expect([repo.git('rev-parse', 'main'), repo.git('status', '-s')]).toEqual([
    repo.git('rev-parse', 'gitbak/main/1'),
    '',
  ]);
});

test.each(['git reset -q --hard', 'git commit -qm mine', 'echo g > g; git add g', 'git switch -qc other'])(
  'it is not mended over later work: %s',
  async (script) => {
    const repo = await killedFinish();
    repo.sh(script);
    const before = repo.userState();
    expect((await gitbak(repo, 'now')).stderr).toContain('nothing was put back');
    expect([repo.userState(), (await gitbak(repo, 'now')).stderr]).toEqual([before, '']);
  },
);

test.each([
  ['pre-commit', 'commit -q --amend -m reworded'],
  ['commit-msg', 'commit -q --allow-empty -m reworded'],
  ['pre-merge-commit', 'merge -q --no-ff -m reworded side'],
])('the branch is not moved while the %s hook of git %s runs', async (name, command) => {
  const [repo, hook] = [makeRepo(), gate()];
  repo.sh('git switch -qc side; git commit -q --allow-empty -m side; git switch -q main');
  const session = await startSession(repo, { createBranch: false });
  repo.script(`.git/hooks/${name}`, hook.script);
  const committing = launch(repo, 'git', command.split(' '));
  await hook.reached();
  repo.write('g', 'meanwhile');
  expect((await session.tick()).aside.reason).toBe('operation');
  hook.open();
  expect([(await committing.exited).code, repo.git('log', '-1', '--format=%s')]).toEqual([0, 'reworded']);
  await session.tick();
  expect(repo.show('main', 'g')).toBe('meanwhile');
});
