import { expect, test } from 'vitest';
import { now, push } from '../../../src/index.js';
import { gitbak } from '../../helpers/command.js';
import { emptyRepo, folder, makeRepo, Repo } from '../../helpers/repo.js';
import { startSession } from '../../helpers/session.js';

test('a session sends a commit that no checkpoint met, once, and adds nothing to the branch', async () => {
  const [repo, remote] = [makeRepo(), emptyRepo('--bare')];
  const session = await startSession(repo, { createBranch: false, push: remote.root });
  repo.sh('printf fix > g; git add g; git commit -qm fix');
  for (const _ of [1, 2]) await session.tick();
  await session.stop();
  expect([remote.holds('fix'), repo.git('log', '-1', '--format=%s')]).toEqual([true, 'fix']);
  expect((await push({ ...repo.options, remote: remote.root })).pushed).toBe(0);
});

test('after a fetch on a fresh clone, log and restore need no id, and the branch is offered', async () => {
  const [repo, remote, fresh] = [makeRepo(), emptyRepo('--bare'), new Repo(folder())];
  repo.sh(`git push -q ${remote.root} main; git switch -qc feature; echo fix > g; git add g; git commit -qm fix`);
  expect((await gitbak(repo, 'push', remote.root)).stdout).toMatch(/Pushed 1 checkpoint[\s\S]*gitbak backup/);
  repo.write('f', 'draft');
  await now(repo.options);
  await push(repo.options);
  fresh.git('clone', '-q', '-b', 'main', remote.root, '.');
  const { stdout } = await gitbak(fresh, 'fetch');
  expect([stdout, (await gitbak(fresh, 'log')).stdout]).toEqual([
    expect.stringContaining('gitbak restore last\n'),
    expect.stringContaining('committed work'),
  ]);
  const other = fresh.copy();
  fresh.sh(/: (git switch .*)/.exec(stdout)[1]);
  await gitbak(fresh, 'restore', 'last', '--yes');
  expect(fresh.sh('git status -sb; cat f g')).toBe('## feature\n M f\ndraftfix');
  other.sh(/run: (git branch .*)/.exec((await gitbak(other, 'restore', '2', '--yes')).stdout)[1]);
  expect(other.git('rev-parse', 'feature')).toBe(repo.git('rev-parse', 'feature'));
});
