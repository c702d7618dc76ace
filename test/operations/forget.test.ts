import { expect, test } from 'vitest';
import { fetch, forget, log, now, prune, push, restore, undo } from '../../src/index.js';
import { gitbak, hintOf, installPrograms } from '../helpers/command.js';
import { history } from '../helpers/history.js';
import { emptyRepo, makeRepo } from '../helpers/repo.js';
import { startSession } from '../helpers/session.js';

const LEAK = 'a made-up password\n';
const leak = (path) => `mkdir -p "$(dirname '${path}')"; echo a made-up password > '${path}'`;
const isStored = (repo) => repo.succeeds('git cat-file -e $(echo a made-up password | git hash-object --stdin)');

/** Runs the hint of each place, in order, where it ends with a command. */
function followHints(repo, { remains }) {
  installPrograms();
  for (const { hint } of remains.filter((each) => /run: /.test(each.hint))) {
    repo.sh(hintOf(hint).replace('finish', 'finish -m Done --yes').replace('forget', 'forget --yes'));
  }
}

test('it takes a path out of every checkpoint, here and on the remote, and keeps the rest under the same ids', async () => {
  const { repo } = await history(['echo a > f', `${leak('d/[x] notes')}; echo kept > d/x`, 'echo b > f']);
  await now({ ...repo.options, label: 'good' });
  const remote = emptyRepo('--bare');
  await push({ ...repo.options, remote: remote.root });
  const describe = async () =>
    (await log(repo.options)).map(({ id, time, label, parent }) => [id, time, label, parent]);
  const before = [await describe(), repo.userState(), remote.ids()];
  const options = { ...repo.options, paths: ['d/[x] notes'] };

  expect([(await forget({ ...options, dryRun: true })).rewritten.length, repo.holds(LEAK)]).toEqual([3, true]);
  const result = await forget(options);
  expect([await describe(), repo.userState(), remote.ids()]).toEqual(before);
  expect([repo.holds(LEAK), remote.holds(LEAK), repo.files('gitbak/shadow/4'), remote.holds('kept\n')]).toEqual([
    false,
    false,
    ['d/x', 'f'],
    true,
  ]);
  expect(result.remains.map(({ place }) => place)).toEqual(['work-tree', 'objects', 'remote']);
  expect((await now(repo.options)).skipped).toMatchObject([{ path: 'd/[x] notes', reason: 'forgotten' }]);
  followHints(repo, result);
  expect([isStored(repo), repo.fsck()]).toEqual([false, '']);
});

test('on a branch, it rewrites no branch, pushes nothing that descends from it, and its hints get rid of it', async () => {
  const [repo, remote] = [makeRepo(), emptyRepo('--bare')];
  const session = await startSession(repo);
  for (const script of [
    leak('secret/a'),
    'rm -r secret; echo a > f',
    'echo m > m; git add m; git commit -qm mine; echo b > f',
  ]) {
    repo.sh(script);
    await session.tick();
  }
  await prune({ ...repo.options, drop: ['work/1'] });
  const before = repo.userState();
  const options = { ...repo.options, paths: ['secret'] };
  const first = await forget(options);
  expect([repo.userState(), repo.holds(LEAK), first.remains[0]]).toMatchObject([
    before,
    false,
    { place: 'ref', name: 'work' },
  ]);

  repo.write('f', 'later');
  await session.stop();
  expect((await push({ ...repo.options, remote: remote.root })).withheld).toMatchObject([{ ids: ['work/4'] }]);
  expect(remote.holds(LEAK)).toBe(false);
  followHints(repo, first);
  followHints(repo, await forget(options));
  await push(repo.options);
  expect([isStored(repo), repo.show('main', 'f'), remote.ids().length, remote.holds(LEAK)]).toEqual([
    false,
    'later',
    repo.ids().length,
    false,
  ]);
});

test('a remote that is away is named, and cleaned at the next push', async () => {
  const [{ repo }, remote] = [await history([leak('notes')]), emptyRepo('--bare')];
  await push({ ...repo.options, remote: remote.root });
  repo.sh(`mv ${remote.root} ~/away`);
  expect(await gitbak(repo, 'forget', 'notes', '--yes')).toMatchObject({
    code: 1,
    stdout: expect.stringContaining('could not be removed'),
  });
  repo.sh(`mv ~/away ${remote.root}`);
  await fetch(repo.options);
  await push(repo.options);
  expect([remote.ids().length, remote.holds(LEAK), repo.holds(LEAK)]).toEqual([1, false, false]);
});

test('afterwards a restore does not delete a tracked file, and undo does not bring the leak back', async () => {
  const { repo, back } = await history(['echo g > g', leak('f')]);
  await back('1');
  await forget({ ...repo.options, paths: ['f'] });
  await undo(repo.options);
  await restore({ ...repo.options, when: '2' });
  expect([repo.read('f'), repo.succeeds('grep -r password .git/gitbak')]).toEqual(['one\n', false]);
});

test('it names a stash and a real commit, and refuses a path that no checkpoint holds', async () => {
  const { repo } = await history(
    [leak('notes')],
    'git stash -qu; git switch -qc side; echo x > notes; git add notes; git commit -qm x; git switch -q main',
  );
  await expect(forget({ ...repo.options, paths: ['notes', 'note*'] })).rejects.toThrow('no checkpoint holds "note*"');
  await expect(forget({ ...repo.options, paths: ['.'] })).rejects.toThrow('not the whole work tree');
  const { remains } = await forget({ ...repo.options, paths: ['notes'] });
  expect(remains.map(({ name }) => name)).toEqual(['side', 'stash@{0}', null]);
});

test('it outweighs --include, reaches the undo of other work trees, and names the same content under another name', async () => {
  const { repo } = await history([leak('first'), 'mv first notes', 'git worktree add -q ~/side']);
  const side = { repoPath: `${process.env.HOME}/side` };
  await now({ ...side, label: 'empty' });
  repo.sh('cp notes ~/side');
  await restore({ ...side, when: 'empty' });
  const { remains } = await forget({ ...repo.options, paths: ['notes'] });
  expect([
    remains.find(({ place }) => place === 'checkpoints').name,
    repo.succeeds('grep -r password .git/worktrees'),
  ]).toEqual(['first', false]);
  expect((await now({ ...repo.options, include: ['notes'] })).skipped).toMatchObject([{ reason: 'forgotten' }]);
});

test('it names the copies that were pushed before the clone was copied', async () => {
  const { repo } = await history([`${leak('notes')}; echo a > f`]);
  const remote = emptyRepo('--bare');
  await push({ ...repo.options, remote: remote.root });
  const copy = repo.copy();
  const result = await forget({ ...copy.options, paths: ['notes'] });
  expect(remote.holds(LEAK)).toBe(true);
  followHints(copy, result);
  expect(remote.holds(LEAK)).toBe(false);
});

test("it changes another work tree's records only under that one's lock", async () => {
  const { repo } = await history([leak('notes')]);
  repo.sh('git worktree add -q ~/side; mkdir -p .git/worktrees/side/gitbak/work.lock');
  repo.write('.git/worktrees/side/gitbak/work.lock/dead', '');
  await forget({ ...repo.options, paths: ['notes'] });
  // Whoever takes a lock clears a dead holder's claim.
  expect(repo.has('.git/worktrees/side/gitbak/work.lock')).toBe(false);
});
