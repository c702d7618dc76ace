// Every command sees the private files and the repositories inside, and what git did between two checkpoints.

import { randomBytes } from 'node:crypto';
import { renameSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { check, diff, forget, log, now, prune, restore, revert, show, showFile, status } from '../../src/index.js';
import { playAgent } from '../helpers/agent.js';
import { gitbak, hintOf, installPrograms, start } from '../helpers/command.js';
import { history } from '../helpers/history.js';
import { makeRepo, Repo } from '../helpers/repo.js';
import { FakeClock } from '../helpers/session.js';
import { objectsOf, saveWithVault } from '../helpers/vault.js';

const pathsOf = ({ files }) => files.map(({ path }) => path).sort();
const deletedIn = async (repo) =>
  (await log({ ...repo.options, deleted: true })).flatMap(({ deleted }) => deleted).sort();
const removeObject = (store, oid) => store.sh(`rm -f objects/${oid.slice(0, 2)}/${oid.slice(2)}`);

/** A clean work tree with a submodule, and a private file in each. */
async function withLayers() {
  const repo = makeRepo();
  repo.sh(`echo .env > ~/ignored; git config --global core.excludesFile ~/ignored
    git -c protocol.file.allow=always submodule -q add ${makeRepo().root} sub; git commit -qm sub
    echo outer=1 > .env; echo inner=1 > sub/.env`);
  const vault = await saveWithVault(repo, { private: ['.env'] });
  return { repo, vault, sub: new Repo(repo.path('sub')) };
}

describe('with private files and a submodule', () => {
  test('status, diff, show and log count the same files', async () => {
    const { repo } = await withLayers();
    repo.sh('echo outer=2 > .env; echo inner=2 > sub/.env');
    const changed = ['.env', 'sub/.env'];
    expect([(await status(repo.options)).unsaved, pathsOf(await diff(repo.options))]).toEqual([changed, changed]);
    await now(repo.options);
    expect([pathsOf(await show(repo.options)), pathsOf((await log(repo.options))[0])]).toEqual([changed, changed]);
    expect((await log({ ...repo.options, search: 'inner=1' }))[0].matches).toMatchObject([
      { path: 'sub/.env', change: 'went', before: 'shadow/1' },
    ]);
    expect(await status(repo.options)).toMatchObject({ unsaved: [], inside: [{ path: 'sub', checkpoints: 2 }] });
  });

  test('the first checkpoint still lists them after each repository has been seen clean', async () => {
    const { repo } = await withLayers();
    await now(repo.options);
    expect(pathsOf(await show({ ...repo.options, when: '1' }))).toEqual(['.env', 'sub/.env']);
    const sub = new Repo(repo.path('sub'));
    expect(pathsOf(await show({ ...sub.options, when: '1' }))).toEqual(['.env']);
  });

  test('what is deleted in any of them is listed, and its last version comes back', async () => {
    const { repo } = await withLayers();
    const disk = repo.disk();
    repo.sh('rm .env sub/.env sub/f');
    await now(repo.options);
    expect(await deletedIn(repo)).toEqual(['.env', 'sub/.env', 'sub/f']);
    await restore({ ...repo.options, paths: ['.env', 'sub/.env', 'sub/f'] });
    expect(repo.disk().replaceAll(/ \d+ /g, ' ')).toBe(disk.replaceAll(/ \d+ /g, ' '));
  });

  test.each([revert, restore])('%o of a turn that began on a clean work tree gives them back', async (takeBack) => {
    const { repo } = await withLayers();
    repo.sh('echo two > f; git commit -qam work');
    const agent = playAgent(repo);
    await agent.prompt('tidy');
    await agent.tool('echo lost | tee .env sub/.env');
    await agent.fire('stop');
    await takeBack({ ...repo.options, when: 'turn:last' });
    expect([repo.read('.env'), repo.read('sub/.env')]).toEqual(['outer=1\n', 'inner=1\n']);
  });

  test('check finds damage in each, and stores a private file again in the vault alone', async () => {
    const { repo, vault, sub } = await withLayers();
    const [outer, inner] = [repo, sub].map((each) => each.git('hash-object', '.env'));
    removeObject(vault, outer);
    removeObject(new Repo((await status(sub.options)).vault.path), inner);
    const { damaged } = await check({ ...repo.options, dryRun: true });
    expect(damaged).toMatchObject([{ id: 'shadow/1', paths: ['.env', 'sub/.env'] }]);
    expect(await check(repo.options)).toMatchObject({ damaged: [], healed: ['.env', 'sub/.env'] });
    expect([objectsOf(repo).includes(outer), objectsOf(sub).includes(inner)]).toEqual([false, false]);
    expect(String((await showFile({ ...repo.options, when: '1', path: 'sub/.env' })).content)).toBe('inner=1\n');
  });

  test('check does not call a checkpoint whole whose part inside is gone', async () => {
    const { repo, sub } = await withLayers();
    repo.sh('rm -rf sub');
    expect([sub.has('f'), await check(repo.options)]).toMatchObject([
      false,
      { damaged: [], incomplete: [{ id: 'shadow/1', path: 'sub' }] },
    ]);
    expect((await gitbak(repo, 'check')).stdout).toContain('0 checkpoints can be restored whole');
  });

  test('log says that it cannot look into one that is gone', async () => {
    const { repo } = await withLayers();
    repo.sh('rm -rf sub');
    await now(repo.options);
    expect((await gitbak(repo, 'log', '--deleted')).stderr).toContain('"sub" is not compared');
    expect(pathsOf((await log(repo.options))[0])).toContain('sub/');
  });

  test('a version that only a commit inside holds is found, shown and restored', async () => {
    const { repo, sub } = await withLayers();
    sub.sh('echo one > c');
    await now(repo.options);
    sub.sh('echo two > c; git add c; git commit -qm c; git rm -q c; git commit -qm gone');
    await now(repo.options);
    const when = `commit:${sub.git('rev-parse', 'HEAD~').slice(0, 12)}@sub`;
    expect(await log({ ...repo.options, deleted: true })).toMatchObject([{ when, deleted: ['sub/c'] }]);
    expect(pathsOf(await show({ ...repo.options, when }))).toEqual(['sub/c']);
    expect(String((await showFile({ ...repo.options, when, path: 'sub/c' })).content)).toBe('two\n');
    const found = (await gitbak(repo, 'log', '-S', 'two')).stdout;
    expect(found).toMatch(/removed from sub\/c.*added to sub\/c/s);
    installPrograms();
    repo.sh(`echo y | ${hintOf(found)}; echo mine > f`);
    expect(sub.read('c')).toBe('two\n');
    sub.sh('rm c');
    // The restore has saved nothing of that file, so the commit still has its last version.
    expect(await restore({ ...repo.options, paths: ['sub/c'] })).toMatchObject({ source: when, written: ['sub/c'] });
    expect([sub.read('c'), repo.read('f')]).toEqual(['two\n', 'mine\n']);
    for (const paths of [[], ['f', 'sub/c']])
      await expect(restore({ ...repo.options, when, paths })).rejects.toThrow('holds nothing outside');
  });

  test('so is one that a reset two repositories down has taken away', async () => {
    const { repo, sub } = await withLayers();
    sub.sh(`git -c protocol.file.allow=always submodule -q add ${makeRepo().root} deep; git commit -qm deep`);
    await now(repo.options);
    sub.sh('cd deep; echo lost > c; git add c; git commit -qm c; git reset -q --hard HEAD~');
    expect(await deletedIn(repo)).toEqual(['sub/deep/c']);
    await restore({ ...repo.options, paths: ['sub/deep/c'] });
    expect(sub.read('deep/c')).toBe('lost\n');
  });

  test('a commit that leaves the work tree clean keeps its private files when earlier checkpoints go', async () => {
    const { repo } = await withLayers();
    repo.sh('git submodule -q deinit -f sub; git rm -q sub; git commit -qm alone; echo two > f');
    await now(repo.options);
    repo.sh('echo three > f; git commit -qam more');
    expect((await now(repo.options)).checkpoint?.id).toBe('shadow/3');
    await prune({ ...repo.options, keepLast: 1 });
    expect(String((await showFile({ ...repo.options, when: '3', path: '.env' })).content)).toBe('outer=1\n');
  });

  test('forget reaches inside, and changes nothing if one of its paths is unknown', async () => {
    const { repo } = await withLayers();
    const read = (path) => showFile({ ...repo.options, when: '1', path });
    await expect(forget({ ...repo.options, paths: ['.env', 'sub/typo'] })).rejects.toThrow('"sub/typo"');
    await forget({ ...repo.options, paths: ['sub/.env'] });
    await expect(read('sub/.env')).rejects.toThrow('is not in checkpoint');
    expect(String((await read('.env')).content)).toBe('outer=1\n');
  });

  test('private versions count against the disk limit', async () => {
    const { repo } = await withLayers();
    for (let count = 0; count < 6; count++) {
      repo.write('.env', randomBytes(1e6));
      await now({ ...repo.options, maxDisk: 3e6 });
    }
    const { diskBytes } = await status(repo.options);
    expect([diskBytes > 1e6, diskBytes < 3.1e6]).toEqual([true, true]);
  });

  test('prune thins what only its own pruned checkpoints had kept inside', async () => {
    const { repo, sub } = await withLayers();
    const clock = new FakeClock();
    for (const hours of [0.1, 0.1, 24, 24, 24, 24]) {
      clock.time += hours * 3_600_000;
      repo.sh('echo more >> sub/f');
      await now({ ...repo.options, clock });
    }
    expect((await prune({ ...repo.options, clock })).inside).toEqual([{ path: 'sub', removed: ['shadow/2'] }]);
    expect(sub.ids()).not.toContain('shadow/2');
  });
});

describe('what a commit or a reset did', () => {
  test('a file that a commit removed is listed, and one that was moved, ignored or empty is not', async () => {
    const { repo } = await history([
      'seq 30 > notes; seq 100 130 > old; git add .; git commit -qm more; touch empty; mkdir out; seq 99 | split -l 9 - out/; echo 131 >> old',
      'git rm -q notes; git mv old new; git commit -qm tidy; rm empty; echo out > .gitignore',
    ]);
    expect([await deletedIn(repo), (await log(repo.options))[0].isLargeLoss]).toEqual([['notes'], false]);
  });

  test('a version that only a commit between two checkpoints held is the one that is offered', async () => {
    const { repo } = await history([
      'echo first > notes',
      'echo truly last > notes; git add notes; git commit -qm notes; git reset -q --hard HEAD~; echo two > f',
    ]);
    installPrograms();
    for (const args of [['notes'], ['-S', 'truly last']])
      expect((await gitbak(repo, 'log', ...args)).stdout).toContain('git reset');
    expect((await log({ ...repo.options, paths: ['notes'] })).map(({ id }) => id)).toEqual(['shadow/2', 'shadow/1']);
    repo.sh(`${hintOf((await gitbak(repo, 'log', '--deleted')).stdout).replace('restore', 'restore --yes')}`);
    expect(repo.read('notes')).toBe('truly last\n');
    repo.sh('rm notes');
    await restore({ ...repo.options, paths: ['notes'] });
    expect(repo.read('notes')).toBe('truly last\n');
  });
});

test('a file is known by the name that only a reset commit had, and comes back as it last was with content', async () => {
  const { repo } = await history([
    'seq 9 > a',
    ': > a',
    'rm a; echo 2 > f',
    'echo c > c; git add c; git commit -qm c; git reset -q --hard HEAD~',
  ]);
  for (const name of ['a', 'c']) await gitbak(repo, 'restore', name, '--yes');
  expect([repo.read('a').length, repo.read('c')]).toEqual([18, 'c\n']);
});

test('a commit in a clean repository inside is saved, though the files around it are as in the last checkpoint', async () => {
  const repo = makeRepo();
  repo.sh(`mv ${makeRepo().root} sub; echo two > f`);
  await now(repo.options);
  repo.sh('cd sub; echo later > f; git commit -qam later');
  expect((await now(repo.options)).checkpoint?.id).toBe('shadow/2');
  expect(String((await showFile({ ...repo.options, when: 'last', path: 'sub/f' })).content)).toBe('later\n');
  expect((await now(repo.options)).checkpoint).toBeNull();
});

test('a checkpoint keeps the commit of a clean repository two levels down, and its commits are found', async () => {
  const repo = makeRepo();
  repo.sh(`mv ${makeRepo().root} sub; mv ${makeRepo().root} sub/deep`);
  await now(repo.options);
  repo.sh('cd sub/deep; echo later > f; git commit -qam later');
  expect((await now(repo.options)).checkpoint?.id).toBe('shadow/2');
  expect(String((await showFile({ ...repo.options, when: '1', path: 'sub/deep/f' })).content)).toBe('one\n');
  repo.sh('cd sub/deep; echo lost > c; git add c; git commit -qm c; git reset -q --hard HEAD~');
  await restore({ ...repo.options, paths: ['sub/deep/c'] });
  expect(repo.read('sub/deep/c')).toBe('lost\n');
});

test('the first checkpoint shows the work in a repository inside, and leads to what that had deleted', async () => {
  const repo = makeRepo();
  repo.sh(`mv ${makeRepo().root} sub; echo new > sub/g; rm sub/f`);
  await now(repo.options);
  expect(pathsOf(await show(repo.options))).toEqual(['sub/f', 'sub/g']);
  const [{ when, deleted }] = await log({ ...repo.options, deleted: true });
  await restore({ ...repo.options, when, paths: deleted });
  expect(repo.read('sub/f')).toBe('one\n');
});

test("a submodule's commits are searched before there is any checkpoint", async () => {
  const repo = makeRepo();
  repo.sh(`git -c protocol.file.allow=always submodule -q add ${makeRepo().root} sub; git commit -qm sub`);
  expect((await now(repo.options)).checkpoint).toBeNull();
  for (const place of ['sub', '.'])
    repo.sh(`cd ${place}; echo ${place} > c; git add c; git commit -qm c; git rm -q c; git commit -qam gone`);
  expect(await deletedIn(repo)).toEqual(['c', 'sub/c']);
});

test('the WHEN of a commit inside holds no control character', async () => {
  const [repo, folder] = [makeRepo(), 'a\x1b%41'];
  renameSync(makeRepo().root, repo.path(folder));
  repo.sh('rm a*/f');
  await now(repo.options);
  const [{ when, deleted }] = await log({ ...repo.options, deleted: true });
  expect(when).toMatch(/^commit:\w+@a%1B%2541$/);
  expect((await restore({ ...repo.options, when, paths: deleted })).written).toEqual([`${folder}/f`]);
});

test('a commit that two repositories inside share means the one that had the file', async () => {
  const [repo, upstream] = [makeRepo(), makeRepo()];
  repo.sh(`git clone -q ${upstream.root} x; git clone -q ${upstream.root} y`);
  await now(repo.options);
  upstream.sh('echo pulled > f; git commit -qam more');
  repo.sh('git -C x pull -q; cd y; git pull -q; git rm -q f; git commit -qm gone');
  await restore({ ...repo.options, paths: ['y/f'] });
  expect(repo.read('y/f')).toBe('pulled\n');
});

test('a folder that becomes a repository is no loss', async () => {
  const { repo } = await history(['mkdir p; seq 500 > p/a', 'cd p; git init -q; git add a; git commit -qm a']);
  expect((await log(repo.options))[0].isLargeLoss).toBe(false);
});

describe('--drop', () => {
  const warns = async (repo, id) => (await gitbak(repo, 'prune', '--drop', id, '--yes')).stderr.includes('last copy');

  test('of the copy that an earlier drop has made the last', async () => {
    const { repo } = await history(['seq 500 > work', 'echo two > f', 'rm work']);
    expect([await warns(repo, 'shadow/2'), await warns(repo, 'shadow/1')]).toEqual([true, true]);
  });

  test("of another work tree's, live or removed", async () => {
    const repo = makeRepo();
    const side = new Repo(`${process.env.HOME}/side`);
    repo.sh('git worktree add -q ~/side');
    for (const script of ['seq 500 > work', 'rm work; seq 500 900 > other', 'echo two > f']) {
      side.sh(script);
      await now(side.options);
    }
    expect([await warns(repo, 'shadow+side/3'), await warns(repo, 'shadow+side/1')]).toEqual([false, true]);
    repo.sh('git worktree remove -f ~/side');
    expect(await warns(repo, 'shadow+side')).toBe(true);
  });

  test.each([
    ['a later checkpoint lacks', ['seq 500 > work', 'rm work; echo two > f'], '', 1],
    ['only the present lacks', ['seq 500 > work'], 'rm work', 1],
    ['is still there', ['seq 500 > work'], '', 0],
    ['was only moved', ['seq 500 > work', 'mv work moved; echo 501 >> moved'], '', 0],
  ])('of work that %s', async (_name, scripts, unsaved, count) => {
    const { repo } = await history(scripts, unsaved);
    const warnings = [];
    await prune({
      ...repo.options,
      drop: ['shadow/1'],
      dryRun: true,
      onWarning: ({ message }) => warnings.push(message),
    });
    expect(warnings).toEqual(Array(count).fill(expect.stringContaining('last copy')));
  });
});

test('a variable means the same to now as to a session', async () => {
  const repo = makeRepo();
  for (let count = 0; count < 4; count++) {
    repo.write('data', randomBytes(1e6));
    await start(repo, ['now'], { env: { GITBAK_PRUNE: 'false', GITBAK_MAX_DISK: '2MB' } }).exited;
  }
  expect(repo.ids()).toHaveLength(4);
});
