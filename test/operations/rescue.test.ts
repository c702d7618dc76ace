import { existsSync, mkdtempSync, rmSync, statSync } from 'node:fs';
import { expect, onTestFinished, test } from 'vitest';
import { forget, log, now, push, rescue, restore } from '../../src/index.js';
import { gitbak, hintOf, installPrograms } from '../helpers/command.js';
import { lacks } from '../helpers/environment.js';
import { emptyRepo, folder, makeRepo, Repo } from '../helpers/repo.js';
import { createSession, startSession } from '../helpers/session.js';
import { objectsOf, saveWithVault } from '../helpers/vault.js';

const DAY = 86_400_000;
const stateOf = (repo) =>
  repo.sh("git for-each-ref; git stash list --format='%H %gs'; git remote -v; git status -sb; cat .git/info/exclude");
const wipe = (repo) => new Repo('/').sh(`rm -rf ${repo.root}`);

test('it lists a deleted project, and rebuilds it whole', async () => {
  const repo = makeRepo();
  repo.sh(`git remote add origin ${makeRepo().root}; git tag -a v1 -m v1; git switch -qc feature/a; echo mine > .git/info/exclude
    for text in one two; do echo $text >> f; git stash -q; done; echo x > gone; echo x > kept; git add .; git commit -qm more
    rm gone; mkdir d; echo new > d/g; chmod +x d/g; ln -s f link; echo A=1 > .env`);
  await saveWithVault(repo, { private: ['.env'] });
  const before = [stateOf(repo), repo.disk()];
  wipe(repo);
  const { stdout } = await gitbak('/', 'rescue');
  expect(
    (
      await gitbak(
        '/',
        ...hintOf(`hint: ${stdout.split('\n').at(-2)}`)
          .split(' ')
          .slice(1),
        '--dry-run',
      )
    ).code,
  ).toBe(0);
  expect([repo.has('.'), (await gitbak('/', 'rescue', repo.root, '--yes')).stderr]).toEqual([false, '']);
  expect([stateOf(repo), repo.disk()]).toEqual(before);
  expect([repo.fsck(), objectsOf(repo).includes(repo.git('hash-object', '.env')), (await rescue()).projects]).toEqual([
    '',
    false,
    [],
  ]);
});

test.each([
  ['a deletion in steps', ['echo new > f', 'rm .gitignore d/1 d/2', 'rm d/3', 'rm -r d'], 0],
  [
    'an edit together with the first deletions',
    ['echo new > f; echo mine > d/7', 'echo edited > f; rm d/7 d/1', 'rm -r d'],
    'echo edited > f; echo mine > d/7',
  ],
  ['a deletion of a clean work tree', ['', 'rm -r d'], 0],
  [
    'a commit, and then a deletion',
    ['echo new > f', 'git commit -qam mine; echo later >> f; git commit -qam later', 'rm -r d'],
    1,
  ],
  ['one file that was deleted on purpose', ['echo new > f', 'rm d/1'], 1],
  [
    'work that was thrown away by a switch',
    ['echo new > f', 'git stash -q; git switch -qc other; git commit -q --allow-empty -m x'],
    1,
  ],
])('after %s, the files are as before the deletion began', async (_name, scripts, wanted) => {
  const repo = makeRepo();
  repo.sh('mkdir d; touch d/{1..6}; echo out > .gitignore; git add .; git commit -qm files; touch out');
  const session = createSession(repo, { shadow: true, vault: true });
  const trees = {};
  const whole = repo.copy();
  if (typeof wanted === 'string') whole.sh(wanted);
  trees[wanted] = whole.wouldAdd();
  for (const [index, script] of scripts.entries()) {
    repo.sh(script);
    trees[index] = repo.wouldAdd();
    await session.tick();
  }
  wipe(repo);
  await rescue({ path: repo.root });
  expect(repo.wouldAdd()).toBe(trees[wanted]);
});

test('it never overwrites a file, and --to rebuilds elsewhere, with hidden checkpoints and a submodule', async () => {
  const [repo, to] = [makeRepo(), new Repo(folder())];
  repo.sh(
    `git -c protocol.file.allow=always submodule -q add ${makeRepo().root} sub; git commit -qm sub; echo two | tee f g sub/f`,
  );
  await (await startSession(repo, { shadow: true, hidden: true })).stop();
  wipe(repo);
  to.write('f', 'mine');
  const { rescued } = await rescue({ path: repo.root, to: to.root });
  expect([rescued[0].left, to.sh('cat f g sub/f'), to.ids(), to.git('status', '-s')]).toMatchObject([
    [{ path: 'f' }],
    'minetwo\ntwo',
    [],
    ' M f\n m sub\n?? g',
  ]);
  to.write('sub/f', 'broken');
  await restore({ ...to.options, when: '1' });
  expect(to.sh('cat f sub/f')).toBe('two\ntwo');
});

test('where a new repository stands, it brings the old checkpoints in beside it', async () => {
  const repo = makeRepo();
  repo.write('f', 'old');
  await saveWithVault(repo);
  repo.sh('rm -rf .git; git init -q; echo new > f');
  await now(repo.options);
  const before = repo.userState();
  const { stdout } = await gitbak(repo, 'rescue', '.', '--yes');
  expect([
    repo.userState(),
    (await log(repo.options)).map(({ id }) => id),
    repo.show('rescued/heads/main', 'f'),
  ]).toEqual([before, ['shadow/1', 'shadow+rescued/1'], 'one']);
  await gitbak('/', .../back: gitbak (.*)/.exec(stdout)[1].split(' '), '--yes');
  expect(repo.read('f')).toBe('old');
});

test.each([
  ['--depth 1', 'shallow clone'],
  ['--filter=blob:none', 'partial clone'],
  ['--shared', undefined],
])('a clone made with %s comes back without its origin, and it says what is missing', async (flag, note) => {
  const [origin, repo] = [makeRepo(), new Repo(folder())];
  origin.sh('git config uploadpack.allowFilter true; echo two > f; git commit -qam two');
  repo.sh(`git clone -q ${flag} ${note ? 'file://' : ''}${origin.root} .; echo new > g`);
  await saveWithVault(repo);
  for (const each of [origin, repo]) wipe(each);
  const [{ notes }] = (await rescue({ path: repo.root })).rescued;
  expect([notes, repo.sh('cat f g; git status -s'), repo.fsck()]).toEqual([
    note ? [expect.stringContaining(note)] : [],
    'two\nnew\n?? g',
    '',
  ]);
});

test.skipIf(lacks('git-lfs'))('Git LFS files come back', async () => {
  const repo = makeRepo();
  repo.sh("git lfs install; git lfs track '*.bin'; echo old > a.bin; git add .; git commit -qm lfs; echo new > b.bin");
  await saveWithVault(repo);
  wipe(repo);
  await rescue({ path: repo.root });
  expect(repo.sh('cat a.bin b.bin; git status -s')).toBe('old\nnew\n?? b.bin');
});

test('a vault goes after 30 days of use, with warning, or by --drop; one whose disk is away stays', async () => {
  const [used, gone, dropped, away] = [makeRepo(), makeRepo(), makeRepo(), makeRepo()];
  const vaults = [];
  for (const repo of [gone, dropped, away]) {
    vaults.push(await saveWithVault(repo));
    wipe(repo);
  }
  const edit = (vault, changes) =>
    vault.write('gitbak/clone.json', JSON.stringify({ ...JSON.parse(vault.read('gitbak/clone.json')), ...changes }));
  const goneDays = Array.from({ length: 29 }, (_, day) => `day ${day}`);
  edit(vaults[0], { goneDays });
  edit(vaults[2], { goneDays, isBeside: false, device: 'another' });
  expect((await gitbak('/', 'rescue', dropped.root, '--drop', '--yes')).code).toBe(0);
  const warnings = [];
  for (const days of [0, 0, 400]) {
    const session = createSession(used, { shadow: true, vault: true });
    session.clock.time += days * DAY;
    await (await session.start()).stop();
    warnings.push([session.of('warning').at(-1).message, vaults.map((vault) => vault.has('HEAD'))]);
  }
  const [soon, done] = [
    expect.stringContaining('will be removed after 0 more days'),
    expect.stringContaining('its vault was removed'),
  ];
  expect(warnings).toEqual([
    [soon, [true, false, true]],
    [soon, [true, false, true]],
    [done, [false, false, true]],
  ]);
  expect((await rescue()).projects).toMatchObject([{ root: away.root, state: 'unreachable', daysLeft: null }]);
});

test.skipIf(!existsSync('/dev/shm'))(
  'a vault on another file system is made only when asked for, and rescues',
  async () => {
    const repo = makeRepo();
    const elsewhere = mkdtempSync('/dev/shm/gb-');
    onTestFinished(() => rmSync(elsewhere, { recursive: true, force: true }));
    process.env.XDG_DATA_HOME = elsewhere;
    repo.write('f', 'two');
    await createSession(repo, { shadow: true, vault: 'auto' }).tick();
    const isElsewhere = statSync(elsewhere).dev !== statSync(repo.root).dev;
    expect((await gitbak(repo, 'status')).stdout.includes('on another file system')).toBe(isElsewhere);
    await saveWithVault(repo);
    wipe(repo);
    await rescue({ path: repo.root });
    expect([repo.read('f'), repo.fsck()]).toEqual(['two', '']);
  },
);

test('of a file that was skipped at the end, the last saved version comes back, and is named', async () => {
  const repo = makeRepo();
  repo.sh('echo saved > f; echo saved > g');
  await saveWithVault(repo);
  repo.sh('git update-index --assume-unchanged f; echo later > f; truncate -s 60M g; echo A=1 > .env');
  await now(repo.options);
  repo.sh('git commit -q --allow-empty -m unrelated; touch h');
  await now(repo.options);
  wipe(repo);
  const [{ notes }] = (await rescue({ path: repo.root })).rescued;
  expect([repo.read('f'), repo.read('g')]).toEqual(['saved\n', 'saved\n']);
  expect(notes).toEqual([expect.stringContaining('"f" (shadow/1), "g" (shadow/1)'), expect.stringContaining('".env"')]);
});

test('so do the files of a skipped folder, and a file that was private until it was skipped', async () => {
  const repo = makeRepo();
  repo.sh('mkdir -p d/e; echo notes > d/e/notes; echo A=1 > .env');
  await saveWithVault(repo, { private: ['.env'] });
  repo.write('f', 'later');
  await saveWithVault(repo, { exclude: ['d/'], private: ['!.env'] });
  wipe(repo);
  const [{ notes }] = (await rescue({ path: repo.root })).rescued;
  expect([repo.read('d/e/notes'), repo.read('.env')]).toEqual(['notes\n', 'A=1\n']);
  expect(notes).toEqual([expect.stringMatching(/^(?=.*"\.env" \(shadow\/1\))(?=.*"d[^"]*" \(shadow\/1\))/)]);
});

test('a rescued clone keeps its name on a remote, so forget reaches what it had pushed', async () => {
  const [repo, remote] = [makeRepo(), emptyRepo('--bare')];
  repo.sh('echo leak > notes; echo two > f');
  await saveWithVault(repo);
  const { machine } = await push({ ...repo.options, remote: remote.root });
  wipe(repo);
  await rescue({ path: repo.root });
  await forget({ ...repo.options, paths: ['notes'] });
  expect([remote.holds('leak\n'), remote.ids()]).toEqual([false, [`${machine}@shadow/1`]]);
});

test('forget names the vault that a rescue beside a new repository has left, until that is dropped', async () => {
  const repo = makeRepo();
  repo.write('notes', 'leak');
  await saveWithVault(repo);
  repo.sh('rm -rf .git; git init -q');
  await rescue({ path: repo.root });
  const named = async () =>
    (await forget({ ...repo.options, paths: ['notes'] })).remains.filter(({ detail }) => detail.includes('earlier'));
  expect(await named()).toMatchObject([{ hint: expect.stringContaining(`gitbak rescue ${repo.root} --drop`) }]);
  await rescue({ path: repo.root, drop: true });
  expect(await named()).toEqual([]);
});

test('once .git is deleted, a command leads to the rescue', async () => {
  const repo = makeRepo();
  repo.sh('mkdir d; echo new > d/g');
  await saveWithVault(repo);
  repo.sh('rm -rf .git');
  installPrograms();
  repo.sh(`${hintOf((await gitbak(`${repo.root}/d`, 'status')).stderr)} --yes`);
  expect(repo.ids()).toEqual(['shadow/1']);
});

test('a project that was only moved, and then rescued, no longer shares a name with it on remotes', async () => {
  const [repo, remote] = [makeRepo(), emptyRepo('--bare')];
  repo.write('f', 'two');
  await saveWithVault(repo);
  const machineOf = async ({ options }) => (await push({ ...options, remote: remote.root })).machine;
  const before = await machineOf(repo);
  const moved = new Repo(`${repo.root}-moved`);
  new Repo('/').sh(`mv ${repo.root} ${moved.root}`);
  await rescue({ path: repo.root });
  expect([await machineOf(repo), (await machineOf(moved)) === before]).toEqual([before, false]);
});

test('a private file in a skipped folder is rescued and restored in its last version', async () => {
  const repo = makeRepo();
  repo.sh('mkdir d; echo old | tee d/db d/other');
  await saveWithVault(repo);
  repo.write('d/db', 'new');
  await saveWithVault(repo, { exclude: ['d/'], private: ['d/db'] });
  wipe(repo);
  await rescue({ path: repo.root });
  expect(repo.read('d/db')).toBe('new');
  repo.sh('rm d/db');
  expect((await restore({ ...repo.options, when: '2' })).written).toEqual(['d/db']);
});
