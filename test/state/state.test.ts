import { rmSync, writeFileSync } from 'node:fs';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { openRepository } from '../../src/git/repository.js';
import { log, now, prune, restore, status, undo } from '../../src/index.js';
import { stateOf } from '../../src/state/state.js';
import { gitbak } from '../helpers/command.js';
import { history } from '../helpers/history.js';
import { makeRepo, Repo } from '../helpers/repo.js';

const NEWER = '{"format": 2}';

test.each([
  ['session.json', status],
  ['journal.json', now],
  ['retired.json', now],
  ['restore.json', undo],
  ['restore.json', (options) => restore({ ...options, when: '1' })],
  ['history.jsonl', undo],
  ['history.jsonl', (options) => restore({ ...options, when: '1' })],
  ['remotes.json', status],
])('%s in a newer format is refused, and left as it is', async (name, command) => {
  const { repo } = await history(['echo two > f'], 'echo three > f');
  repo.write(`.git/gitbak/${name}`, NEWER);
  await expect(command(repo.options)).rejects.toMatchObject({
    message: expect.stringContaining(`${name}" has format 2, and this gitbak knows only format 1`),
    hint: expect.stringContaining('upgrade'),
  });
  expect([repo.read(`.git/gitbak/${name}`), repo.read('f')]).toEqual([NEWER, 'three\n']);
});

test('so is the background list', async () => {
  const repo = makeRepo();
  new Repo(process.env.HOME).write('.local/share/gitbak/daemon/worktrees.json', NEWER);
  expect(await gitbak(repo, 'start')).toMatchObject({ code: 1, stderr: expect.stringContaining('has format 2') });
});

test('a checkpoint in a newer format is listed, and neither restored nor pruned', async () => {
  const { repo, back } = await history(['echo a > f', 'echo b > f']);
  repo.sh(`newer=$(git cat-file commit gitbak/shadow/1 | sed 's/Format: 1/Format: 2/' | git hash-object -wt commit --stdin)
    git update-ref refs/gitbak/shadow/1 $newer`);
  await expect(back('1')).rejects.toThrow('checkpoint shadow/1 has format 2');
  await prune({ ...repo.options, keepLast: 0 });
  expect((await log(repo.options)).map(({ id }) => id)).toEqual(['shadow/2', 'shadow/1']);
});

test('a session that is dropped from another work tree never uses its numbers again', async () => {
  const repo = makeRepo();
  const side = new Repo(`${process.env.HOME}/side`);
  repo.sh('git worktree add -q ~/side; echo two > ~/side/f');
  await now(side.options);
  await prune({ ...repo.options, drop: ['shadow+side'] });
  expect((await now(side.options)).checkpoint.id).toBe('shadow+side/2');
});

test('in a shared repository, the group can write all of it', async () => {
  const repo = makeRepo('--shared=group');
  repo.sh('echo two > f');
  await gitbak(repo, 'exec', '--', 'sh', '-c', 'echo three > f');
  await restore({ ...repo.options, when: '1' });
  expect(repo.sh('ls .git/gitbak/replaced-*')).toContain('restore.json');
  expect(repo.sh('find .git/gitbak \\( -type d -o -name "*.json*" \\) ! -perm -g+w')).toBe('');
});

test('a torn last line of the history costs that line only', async () => {
  const { repo, back } = await history(['echo two > f'], 'echo three > f');
  await back('1');
  repo.sh(`printf '{"format":1,"kind":"cha' >> .git/gitbak/history.jsonl`);
  for (const text of ['three\n', 'two\n']) {
    await undo(repo.options);
    expect(repo.read('f')).toBe(text);
  }
});

test.each(['vault.json', 'history.jsonl'])(
  'no lock is taken in a git directory that has just lost %s',
  async (name) => {
    const repo = makeRepo();
    for (const label of ['one', 'two']) await now({ ...repo.options, label, vault: true });
    const { workLock } = stateOf(await openRepository(repo.root));
    rmSync(repo.path(`.git/gitbak/${name}`));
    const taking = workLock.acquire({});
    await nextTurn();
    expect(repo.has('.git/gitbak/work.lock')).toBe(false);
    rmSync(repo.path('.git/HEAD'));
    await expect(taking).rejects.toThrow('is gone');
  },
);

test('nor in that of a linked work tree whose folder git has just removed', async () => {
  const repo = makeRepo();
  repo.sh('git worktree add -q side');
  await now({ repoPath: repo.path('side'), label: 'one' });
  const { workLock } = stateOf(await openRepository(repo.path('side')));
  rmSync(repo.path('side'), { recursive: true });
  const taking = workLock.acquire({});
  await nextTurn();
  expect(repo.has('.git/worktrees/side/gitbak/work.lock')).toBe(false);
  rmSync(repo.path('.git/worktrees/side'), { recursive: true });
  await expect(taking).rejects.toThrow('is gone');
});

test('a lock that was just taken in another sandbox is waited for, and an old one is taken over', async () => {
  const repo = makeRepo();
  const { workLock } = stateOf(await openRepository(repo.root, {}));
  await workLock.acquire({});
  const claim = `.git/gitbak/work.lock/${repo.sh('ls .git/gitbak/work.lock')}`;
  writeFileSync(repo.path(claim), JSON.stringify({ ...JSON.parse(repo.read(claim)), birth: 'x', space: 'pid:[1]' }));
  expect(await workLock.acquire({}, 1)).toBeUndefined();
  repo.sh(`touch -d '1 minute ago' ${claim}`);
  expect(await workLock.acquire({}, 1)).toBeDefined();
});
