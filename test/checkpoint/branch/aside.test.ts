import { describe, expect, test } from 'vitest';
import { createExecutor } from '../../../src/index.js';
import { launch } from '../../helpers/command.js';
import { IS_REFTABLE } from '../../helpers/environment.js';
import { emptyRepo, makeRepo } from '../../helpers/repo.js';
import { MINUTE, startSession } from '../../helpers/session.js';

const DIVERGE = `git switch -qc side; echo side > f; git commit -qam side; echo more > g; git add g; git commit -qm more
  git switch -q -; echo ours > f; git commit -qam ours; export GIT_EDITOR=true`;
const RESOLVE = 'git add -A; export GIT_EDITOR=true';

describe.each([
  ['a merge conflict', '! git merge side', `${RESOLVE}; git merge --continue`],
  ['a merge that waits for its commit', 'git merge -s ours --no-commit side', `${RESOLVE}; git commit`],
  ['a squash conflict', '! git merge --squash side', `${RESOLVE}; git commit`],
  ['a rebase conflict', '! git rebase side', `${RESOLVE}; git rebase --continue`],
  ['a rebase --apply conflict', '! git rebase --apply side', `${RESOLVE}; git rebase --continue`],
  [
    'a rebase paused to edit',
    'GIT_SEQUENCE_EDITOR="sed -i s/pick/edit/" git rebase -i HEAD~',
    `${RESOLVE}; git rebase --continue`,
  ],
  ['git am', 'git format-patch -1 side~ --stdout > .git/p; ! git am .git/p', `${RESOLVE}; git am --continue`],
  ['a cherry-pick conflict', '! git cherry-pick side~', `${RESOLVE}; git cherry-pick --continue`],
  [
    'a cherry-pick between commits',
    'git cherry-pick side~ side || true; git commit -qam fixed',
    'git cherry-pick --continue',
  ],
  ['a revert conflict', '! git revert side~', `${RESOLVE}; git revert --continue`],
  [
    'a stash conflict',
    'echo s > f; git stash -q; echo c > f; git commit -qam c; ! git stash pop',
    `${RESOLVE}; git commit -m x`,
  ],
  ['a bisect', 'git bisect start', 'git bisect reset'],
  ['another branch', 'git switch -q main', 'git stash -qu; git switch -q work'],
  ['a detached HEAD', 'git switch -q --detach', 'git switch -q work'],
  ['an index lock', 'touch .git/index.lock', 'rm .git/index.lock'],
  ...(IS_REFTABLE ? [] : [['a lock on the branch', 'touch .git/refs/heads/work.lock', 'rm .git/refs/heads/work.lock']]),
  ['staging', 'echo a > f; git add f', 'git reset -q'],
  ['a staged deletion', 'git rm -q --cached f', 'git reset -q'],
])('%s', (_name, begin, end) => {
  test('is saved aside, left alone, and the branch catches up', async () => {
    const repo = makeRepo();
    const session = await startSession(repo, { maxRetries: 1 });
    repo.sh(`${DIVERGE}; ${begin}`);
    for (const edit of ['first', 'second']) {
      repo.write('f', edit);
      const before = repo.userState();
      const { checkpoint, aside } = await session.tick();
      expect([checkpoint.tree, repo.userState(), aside === null]).toEqual([repo.wouldAdd(), before, false]);
    }
    expect([session.of('aside').length, session.of('error').length]).toEqual([1, 0]);
    repo.sh(`${end}; echo later > h`);
    const { checkpoint } = await session.tick();
    expect([repo.git('rev-parse', 'work'), repo.git('status', '--short'), repo.fsck()]).toEqual([
      checkpoint.commit,
      '',
      '',
    ]);
  });
});

test('the branch catches up to the checkpoint that waited, without a new number', async () => {
  const repo = makeRepo();
  const session = await startSession(repo);
  repo.sh('touch .git/index.lock; echo two > f');
  await session.tick();
  expect(session.lines).toContain('· 10:00:00  Saving aside, because another git process holds index.lock');
  repo.sh('rm .git/index.lock');
  await session.tick();
  expect([repo.ids(), repo.show('work', 'f'), repo.git('status', '-s')]).toEqual([['work/1'], 'two', '']);
  expect(session.of('caught-up')).toHaveLength(1);
});

test('staging holds the branch for the grace time, and is then saved under a label', async () => {
  const repo = makeRepo();
  const session = await startSession(repo);
  repo.sh('echo a > f; git add f; echo b > f');
  await session.tick();
  session.clock.time += 9 * MINUTE;
  repo.sh('echo a2 > f; git add f; echo b > f');
  await session.tick();
  session.clock.time += 9 * MINUTE;
  expect([(await session.tick()).aside.reason, repo.show('', 'f')]).toEqual(['staged', 'a2']);
  session.clock.time += MINUTE;
  await session.tick();
  const saved = session.of('checkpoint').map(({ label, commit, aside }) => [label, repo.show(commit, 'f'), aside]);
  expect(saved).toEqual([
    [null, 'b', true],
    ['staged changes', 'a2', true],
    [null, 'b', false],
  ]);
});

test('a git commit that waits for its editor holds the branch, and then succeeds', async () => {
  const repo = makeRepo();
  const session = await startSession(repo);
  const commit = launch(repo, 'git', ['commit', '--amend'], { env: { GIT_EDITOR: 'echo editing; head -1 >' } });
  await commit.sees('editing');
  repo.write('f', 'two');
  expect((await session.tick()).aside.detail).toBe('a commit is in progress');
  commit.child.stdin.end('amended\n');
  expect([(await commit.exited).code, (await session.tick()).aside]).toEqual([0, null]);
});

test('staging found at the start does not hold the branch', async () => {
  const repo = makeRepo();
  repo.sh('echo a > f; git add f');
  await startSession(repo);
  expect([repo.ids(), repo.show('work', 'f'), repo.git('status', '-s'), repo.has('.git/index.lock')]).toEqual([
    ['work/1'],
    'a',
    '',
    false,
  ]);
});

test.each([
  [{}, 'work'],
  [{ createBranch: false }, 'main'],
])('a session %o that starts in a rebase waits for its end', async (config, branch) => {
  const repo = makeRepo();
  repo.sh(`${DIVERGE}; ! git rebase side`);
  const before = repo.userState();
  const session = await startSession(repo, config);
  expect([repo.userState(), repo.ids()]).toEqual([before, [`${branch}/1`]]);
  repo.sh('git rebase --abort; echo later > f');
  await session.tick();
  expect([repo.git('branch', '--show-current'), repo.show('HEAD', 'f')]).toEqual([branch, 'later']);
});

test.each([
  ['stages', 'echo staged > g; git add g', 'A  g'],
  ['switches branch', 'git switch -q main', ' M f'],
])('the state is checked again under the lock, when the user %s meanwhile', async (_name, script, status) => {
  const repo = makeRepo();
  const real = createExecutor();
  const pending = [script];
  const executor = {
    execute(request) {
      if (request.args.includes('--remove') && pending.length > 0) repo.sh(pending.pop());
      return real.execute(request);
    },
  };
  const session = await startSession(repo, {}, { executor });
  repo.write('f', 'two');
  expect((await session.tick()).aside).not.toBeNull();
  expect([repo.show('work', 'f'), repo.show('main', 'f'), repo.show('gitbak/work/1', 'f')]).toEqual([
    'one',
    'one',
    'two',
  ]);
  expect(repo.git('status', '-s')).toContain(status);
});

test('an edit during a checkpoint is not staged, and is in the next one', async () => {
  const repo = makeRepo();
  const real = createExecutor();
  const pending = ['six'];
  const executor = {
    execute(request) {
      if (request.args.includes('--index-info') && pending.length > 0) repo.write('f', pending.pop());
      return real.execute(request);
    },
  };
  const session = await startSession(repo, {}, { executor });
  repo.write('f', 'two');
  await session.tick();
  expect([repo.show('HEAD', 'f'), repo.git('status', '-s')]).toEqual(['two', ' M f']);
  await session.tick();
  expect(repo.show('HEAD', 'f')).toBe('six');
});

describe.each([{}, { createBranch: false }, { shadow: true }])('in the mode %o', (config) => {
  test.each([
    ['no commit yet', () => emptyRepo(), ''],
    ['a detached HEAD', () => makeRepo(), 'git switch -q --detach'],
    ['an orphan branch', () => makeRepo(), 'git checkout -q --orphan lonely; git rm -q --cached f'],
  ])('%s is saved', async (_name, make, script) => {
    const repo = make();
    repo.sh(`${script}\necho two > f`);
    const session = await startSession(repo, config);
    repo.write('f', 'three');
    await session.stop();
    await session.gitbak.printSummary();
    expect(session.lines.join()).not.toContain('git checkout');
    expect([repo.ids().map((id) => repo.show(`gitbak/${id}`, 'f')), repo.fsck()]).toEqual([['two', 'three'], '']);
  });
});

test('checkpoints stay through reset, branch -D and gc', async () => {
  const repo = makeRepo();
  const session = await startSession(repo);
  for (const text of ['two', 'three']) {
    repo.write('f', text);
    await session.tick();
  }
  repo.sh(
    'git reset -q --hard HEAD~; git switch -q main; git branch -qD work; git reflog expire --expire=now --all; git gc -q --prune=now',
  );
  repo.write('f', 'four');
  await session.tick();
  expect(repo.ids().map((id) => repo.show(`gitbak/${id}`, 'f'))).toEqual(['two', 'three', 'four']);
});

test.each([
  ['a merge has begun', 'git rev-parse HEAD > .git/MERGE_HEAD'],
  ['HEAD has gone to another branch', 'git symbolic-ref HEAD refs/heads/main'],
])('the branch stays if, by the time that the index is locked, %s', async (_name, script) => {
  const repo = makeRepo();
  const real = createExecutor();
  const executor = {
    execute(request) {
      if (request.args.includes('--index-info')) repo.sh(script);
      return real.execute(request);
    },
  };
  const session = await startSession(repo, {}, { executor });
  repo.write('f', 'two');
  const { checkpoint, aside } = await session.tick();
  expect([repo.show('work', 'f'), repo.show(checkpoint.commit, 'f'), aside === null]).toEqual(['one', 'two', false]);
});
