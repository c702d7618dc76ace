import { describe, expect, onTestFinished, test, vi } from 'vitest';
import {
  check,
  finish,
  forget,
  log,
  now,
  prune,
  push,
  rescue,
  restore,
  revert,
  status,
  undo,
} from '../../../src/index.js';
import { eventually, gitbak, hintOf, isSaved, json, ready, stopBackgroundAfterTest } from '../../helpers/command.js';
import { IS_REFTABLE } from '../../helpers/environment.js';
import { emptyRepo, folder, makeRepo, Repo } from '../../helpers/repo.js';
import { token } from '../../helpers/secret.js';
import { createSession, startSession } from '../../helpers/session.js';
import { objectsOf, saveWithVault } from '../../helpers/vault.js';
import { settle } from '../../helpers/watch.js';

const refsOf = (repo) => repo.git('for-each-ref', 'refs/heads', 'refs/tags', 'refs/gitbak');

test('a session keeps one, says so once, and follows commits and checkpoints without being asked', async () => {
  const repo = makeRepo();
  const first = await ready(repo, ['--shadow', '--watch', '--settle', '20ms']);
  const vault = new Repo(/is kept in "(.*?)"/.exec(first.stdout)[1]);
  await isSaved(repo, 'two');
  repo.sh('git commit -qam mine; git tag v1; git branch feature/a');
  await eventually(() => expect(refsOf(vault)).toBe(refsOf(repo)));
  repo.sh('git branch -qD feature/a; git branch feature');
  await eventually(() => expect(refsOf(vault)).toBe(refsOf(repo)));
  expect([
    (await first.stop()).stderr,
    vault.sh('stat -c %a .'),
    vault.fsck(),
    vault.show('gitbak/shadow/1', 'f'),
  ]).toEqual(['', '700', '', 'two']);
  expect(vault.git('for-each-ref', 'refs/gitbak-attic')).toContain('/heads/feature/a');

  repo.sh(`${hintOf(first.stdout)}; echo three > f`);
  expect((await (await ready(repo, ['--shadow'])).stop()).stdout).not.toContain('is kept in');
  expect([vault.ids(), (await gitbak(repo, 'status')).stdout]).toEqual([
    ['shadow/1'],
    expect.stringContaining('it is turned off'),
  ]);
});

test('the library makes none unasked, and one that fails stops no saving, and is shown', async () => {
  const repo = makeRepo();
  repo.sh('echo two > f; touch ~/file');
  await createSession(repo, { shadow: true }).tick();
  expect((await status(repo.options)).vault).toMatchObject({ path: null, problem: 'no session has made one yet' });
  repo.write('f', 'three');
  const session = await startSession(repo, { shadow: true, hidden: true, vaultDir: `${process.env.HOME}/file/vaults` });
  await session.stop();
  expect([repo.holds('three'), session.of('warning'), (await status(repo.options)).vault.problem]).toMatchObject([
    true,
    [{ message: expect.stringContaining('ENOTDIR') }, { message: expect.stringContaining('not hidden') }],
    expect.stringContaining('ENOTDIR'),
  ]);
});

test('it follows a clone that is moved, and tells a copy from it', async () => {
  const repo = makeRepo();
  repo.write('f', 'two');
  const vault = await saveWithVault(repo, { hidden: true });
  const copy = repo.copy();
  expect([(await saveWithVault(copy)).root === vault.root, copy.ids()]).toEqual([false, ['shadow/1']]);
  for (const move of ['mv "$1" "$2"', 'cp -a "$1" "$2"; rm -rf "$1"']) {
    const [from, to] = [
      (await rescue({ dryRun: true })).projects.length === 0 && JSON.parse(vault.read('gitbak/clone.json')).root,
      `${folder()}/moved`,
    ];
    vault.sh(`set -- ${from} ${to}; ${move}`);
    expect([(await saveWithVault(new Repo(to))).root, (await log({ repoPath: to })).length]).toEqual([vault.root, 1]);
  }
  expect((await rescue()).projects).toEqual([]);
});

test.skipIf(IS_REFTABLE)(
  'refs and objects that the clone loses stay in it, the loss is reported, and check puts them back',
  async () => {
    const repo = makeRepo();
    repo.sh('git branch side; echo two > f');
    const vault = await saveWithVault(repo);
    repo.sh('rm -r .git/refs/gitbak .git/refs/heads/side; git prune --expire=now; echo three > f');
    await now(repo.options);
    expect([vault.git('branch', '--list', 'side'), vault.ids(), (await gitbak(repo, 'status')).stderr]).toEqual([
      '  side',
      ['shadow/1', 'shadow/2'],
      expect.stringContaining('has lost 1 checkpoint'),
    ]);
    await restore({ ...repo.options, when: '1' });
    expect([
      repo.read('f'),
      (await check(repo.options)).fromVault,
      repo.show('gitbak/shadow/1', 'f'),
      repo.fsck(),
    ]).toEqual(['two\n', ['shadow/1'], 'two', '']);
  },
);

test('when .git is replaced under a background session, the loss is reported, and the old vault stays as it was', async () => {
  const repo = makeRepo();
  stopBackgroundAfterTest();
  await gitbak(repo, 'start', '--settle', '20ms');
  await isSaved(repo, 'early');
  const vault = await saveWithVault(repo);
  const before = refsOf(vault);
  repo.sh('rm -rf .git; git init -q');
  await isSaved(repo, 'later');
  await eventually(async () => expect((await json(repo, 'status')).vault.path).toMatch(/vaults/));
  const { stderr } = await gitbak(repo, 'status');
  expect([stderr, refsOf(vault)]).toEqual([expect.stringContaining('was replaced'), before]);
  await gitbak(repo, ...hintOf(stderr).split(' ').slice(1), '--yes');
  expect([repo.holds('early'), repo.read('f'), (await gitbak(repo, 'status')).stderr]).toEqual([true, 'later', '']);
});

test("it is nearly free, also after the clone's gc, and keeps what the clone has dropped", async () => {
  const repo = makeRepo();
  repo.sh(
    'head -c 4000000 /dev/urandom > big; git add big; git commit -qm big; git switch -qc gone; echo g > g; git add g; git commit -qm g; git switch -q main',
  );
  const vault = await saveWithVault(repo, { label: 'x' });
  const ownKilobytes = () => Number(repo.sh(`du -sk .git ${vault.root} | tail -n 1 | cut -f1`));
  expect(ownKilobytes()).toBeLessThan(300);
  repo.sh('git branch -qD gone; git reflog expire --expire=now --all; git gc -q --prune=now');
  await now(repo.options);
  expect([ownKilobytes() < 300, vault.fsck(), vault.git('log', '--all', '--format=%s', '--', 'g')]).toEqual([
    true,
    '',
    'g',
  ]);
});

test('prune and forget reach it', async () => {
  const repo = makeRepo();
  repo.write('f', 'a');
  const vault = await saveWithVault(repo);
  for (const script of ['echo leak > notes', 'echo b > f; rm notes']) {
    repo.sh(script);
    await now(repo.options);
  }
  const leak = repo.git('rev-parse', 'gitbak/shadow/2:notes');
  await prune({ ...repo.options, drop: ['shadow/1'] });
  await forget({ ...repo.options, paths: ['notes'] });
  await now(repo.options);
  expect([refsOf(vault), objectsOf(vault).includes(leak), vault.ids()]).toEqual([
    refsOf(repo),
    false,
    ['shadow/2', 'shadow/3'],
  ]);
});

describe('hidden checkpoints', () => {
  test('leave no ref and no object in the repository, and every command works', async () => {
    const [repo, remote] = [makeRepo(), emptyRepo('--bare')];
    const before = [objectsOf(repo), repo.git('for-each-ref')];
    const session = await startSession(repo, { shadow: true, hidden: true });
    for (const script of [
      'echo a > f; mkdir d; echo leak > d/notes',
      'echo b > f',
      `echo ${token()} > f`,
      'echo c > f',
    ]) {
      repo.sh(script);
      await session.tick();
    }
    await session.stop();
    repo.write('f', 'unsaved');
    expect([(await status(repo.options)).unsaved, (await gitbak(repo, 'diff', '1')).stdout]).toEqual([
      ['f'],
      expect.stringContaining('+unsaved'),
    ]);
    await restore({ ...repo.options, when: '1' });
    expect(repo.read('f')).toBe('a\n');
    await undo(repo.options);
    await forget({ ...repo.options, paths: ['d/notes'] });
    await prune({ ...repo.options, drop: ['shadow/2'] });
    expect([await push({ ...repo.options, remote: remote.root }), (await push(repo.options)).pushed]).toMatchObject([
      { pushed: 4, withheld: [{ ids: ['shadow/3'] }] },
      0,
    ]);
    expect([remote.holds('unsaved'), remote.holds('leak\n'), await check(repo.options)]).toMatchObject([
      true,
      false,
      { checkpoints: 5, damaged: [], broken: [], fromVault: [] },
    ]);
    expect([objectsOf(repo), repo.git('for-each-ref'), repo.read('f')]).toEqual([...before, 'unsaved']);
  });

  test('share one timeline with the others, and do not depend on the clone', async () => {
    const repo = makeRepo();
    repo.sh('echo dangling > g; git add g; git reset -q');
    const vault = await saveWithVault(repo, { hidden: true });
    repo.sh('git gc -q --prune=now; echo two > f');
    await now(repo.options);
    expect([repo.ids(), repo.fsck(), (await log(repo.options)).map(({ id }) => id)]).toEqual([
      ['shadow/2'],
      '',
      ['shadow/2', 'shadow/1'],
    ]);
    repo.sh('rm -rf .git');
    expect([vault.show('gitbak/shadow/1', 'g'), vault.fsck()]).toEqual(['dangling', '']);
  });

  test('on a branch, only those that go aside are hidden', async () => {
    const repo = makeRepo();
    const session = await startSession(repo, { hidden: true });
    for (const script of ['echo a > a', 'touch .git/index.lock; echo b > b', 'rm .git/index.lock']) {
      repo.sh(script);
      await session.tick();
    }
    repo.write('c', 'c');
    expect([repo.ids(), repo.files('work'), repo.fsck()]).toEqual([['work/1'], ['a', 'b', 'f'], '']);
    await finish({ ...repo.options, message: 'Done' });
    expect([repo.files('main'), repo.fsck()]).toEqual([['a', 'b', 'c', 'f'], '']);
  });
});

test('private files come back after git clean, and are in no object of the repository and no push', async () => {
  const [repo, remote] = [makeRepo(), emptyRepo('--bare')];
  repo.sh(
    "printf '.env\\nout/\\ndeps/\\n' > .gitignore; mkdir -p out/keep deps; echo A=1 | tee deps/.env out/keep/k > .env; echo key > id_rsa",
  );
  const session = await startSession(repo, { shadow: true, watch: true, private: ['.env', 'id_rsa', '/out/keep/'] });
  repo.write('.env', 'A=2');
  expect((await settle(repo, session)).id).toBe('shadow/2');
  repo.sh('git clean -qfdx');
  await session.stop();
  await restore({ ...repo.options, when: '2' });
  expect([
    repo.read('.env'),
    repo.read('id_rsa'),
    repo.sh('find out deps -type f 2>/dev/null || true'),
    session.of('skipped'),
  ]).toEqual(['A=2', 'key\n', 'out/keep/k', []]);
  expect((await log(repo.options)).at(-2).files).toMatchObject([{ path: '.env' }]);

  repo.write('.env', 'A=3');
  await restore({ ...repo.options, when: '1', paths: ['.env'] });
  await undo(repo.options);
  await push({ ...repo.options, remote: remote.root });
  const secrets = repo.sh('echo A=1 | git hash-object --stdin; git hash-object .env id_rsa').split('\n');
  expect([
    repo.read('.env'),
    [...objectsOf(repo), ...objectsOf(remote)].filter((oid) => secrets.includes(oid)),
  ]).toEqual(['A=3', []]);
});

test('a file stays private without the flag; any command notes a move; a deleted vault is reported', async () => {
  const first = makeRepo();
  first.write('notes', 'mine');
  const vault = await saveWithVault(first, { private: ['notes'] });
  const repo = new Repo(`${folder()}/moved`);
  vault.sh(`mv ${first.root} ${repo.root}`);
  await log(repo.options);
  expect((await rescue()).projects).toEqual([]);
  repo.sh(`rm -rf ${vault.root}`);
  const session = await startSession(repo, { shadow: true });
  expect([repo.holds('mine'), session.of('warning')[0].message]).toEqual([false, expect.stringContaining('is gone')]);
});

test.each([
  ['restore', (options) => restore({ ...options, when: '1' })],
  ['revert', (options) => revert({ ...options, when: '2' })],
])('%s brings a deleted private file back with its permissions', async (_, bringBack) => {
  const repo = makeRepo();
  repo.sh('echo "*.env" > .git/info/exclude; echo A | tee a.env > b.env; chmod 600 a.env; chmod 640 b.env');
  await saveWithVault(repo, { private: ['*.env'] });
  repo.sh('rm *.env; echo two > f');
  await now(repo.options);
  await bringBack(repo.options);
  expect(repo.sh('stat -c %a a.env b.env')).toBe('600\n640');
});

test('a folder for vaults that leads into the project through a link is refused', async () => {
  const repo = makeRepo();
  repo.sh('ln -s "$PWD" ~/link; echo two > f');
  const { stderr } = await gitbak(repo, 'now', '--vault', '--vault-dir', `${process.env.HOME}/link/vaults`);
  expect([stderr, repo.has('vaults')]).toEqual([expect.stringContaining('lies inside the project'), false]);
});

test('a session fills a new vault without the pause that later updates take', async () => {
  const [repo, later] = [makeRepo(), setTimeout];
  const timers = vi.spyOn(globalThis, 'setTimeout');
  timers.mockImplementation((work, ms, ...rest) => later(work, ms === 500 ? 2 ** 30 : ms, ...rest));
  onTestFinished(() => timers.mockRestore());
  await startSession(repo, { shadow: true, vault: true });
  const vault = new Repo((await status(repo.options)).vault.path);
  await eventually(() => expect(refsOf(vault)).toBe(refsOf(repo)));
});
