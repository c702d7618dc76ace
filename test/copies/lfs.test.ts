// The store of Git LFS lies beside git's objects, so the vault, check, restore and forget each have to mind it.

import { createHash } from 'node:crypto';
import { existsSync, rmSync, writeFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { describe, expect, test } from 'vitest';
import {
  backup,
  check,
  createExecutor,
  forget,
  now,
  prune,
  push,
  rescue,
  restore,
  status,
  undo,
} from '../../src/index.js';
import { makeBackup } from '../helpers/backup.js';
import { gitbak, hintOf, installPrograms, start } from '../helpers/command.js';
import { lacks } from '../helpers/environment.js';
import { emptyRepo, folder, makeRepo } from '../helpers/repo.js';
import { startSession, verbOf } from '../helpers/session.js';
import { cutShort, saveWithVault } from '../helpers/vault.js';

/** `a.bin` holds "one" in shadow/1, and "two" in shadow/2 and on disk. */
async function twoVersions() {
  const repo = makeRepo();
  repo.sh("git lfs install; git lfs track '*.bin'; git add .; git commit -qm lfs; echo one > a.bin");
  const vault = await saveWithVault(repo);
  repo.sh('echo two > a.bin');
  await now(repo.options);
  const pathsOf = (text) => {
    const id = createHash('sha256').update(`${text}\n`).digest('hex');
    const name = `lfs/objects/${id.slice(0, 2)}/${id.slice(2, 4)}/${id}`;
    return { inClone: repo.path(`.git/${name}`), inVault: vault.path(name) };
  };
  return { repo, vault, one: pathsOf('one'), two: pathsOf('two') };
}

describe.skipIf(lacks('git-lfs'))('a file of Git LFS', () => {
  test('that only the vault has is no damage, and stays there while a checkpoint needs it', async () => {
    const { repo, one } = await twoVersions();
    repo.sh('rm -r .git/lfs/objects');
    expect((await check(repo.options)).damaged).toEqual([]);
    await now(repo.options);
    expect(existsSync(one.inVault)).toBe(true);
    await restore({ ...repo.options, when: '1' });
    expect(repo.read('a.bin')).toBe('one\n');
  });

  describe('that git lfs prune has removed', () => {
    function withStagedFile() {
      const repo = makeRepo();
      repo.sh("git lfs install; git lfs track '*.bin'; git add .; git commit -qm lfs");
      // An old time, so that git takes the file for unchanged, and runs no filter on it.
      repo.sh('echo one > a.bin; touch -t 202001010000 a.bin; git add a.bin');
      return repo;
    }

    async function expectRestored(repo, when) {
      repo.sh('rm a.bin');
      await restore({ ...repo.options, when, paths: ['a.bin'] });
      expect(repo.read('a.bin')).toBe('one\n');
    }

    test('while it was staged is stored again by a checkpoint, and not by a look', async () => {
      const repo = withStagedFile();
      repo.sh('rm -r .git/lfs/objects/*');
      await status(repo.options);
      expect(repo.sh('ls .git/lfs/objects')).toBe('');
      await now(repo.options);
      await expectRestored(repo, '1');
    });

    test.each([
      ['with its whole store', 'rm -r .git/lfs'],
      ['as is one that a power cut has emptied', 'truncate -s 0 .git/lfs/objects/*/*/*'],
      ['or has cut short', 'truncate -s 2 .git/lfs/objects/*/*/*'],
      ['though the vault has it, since a commit needs it in the clone', 'rm -r .git/lfs/objects/*', true],
      ['under a name that is not UTF-8', "git mv a.bin $'\\xe9.bin'; rm -r .git/lfs/objects/*"],
    ])('is stored again %s', async (_name, script, vault = false) => {
      const repo = withStagedFile();
      await now({ ...repo.options, vault });
      repo.sh(script);
      expect([(await now(repo.options)).skipped, repo.sh('cat .git/lfs/objects/*/*/*')]).toEqual([[], 'one']);
    });

    test('counts as unsaved until it is stored again, unless the vault has it', async () => {
      const repo = withStagedFile();
      const unsavedAfter = async (options) => {
        await now({ ...repo.options, ...options });
        const before = (await status(repo.options)).unsaved;
        repo.sh('rm -r .git/lfs/objects/*');
        return [before, (await status(repo.options)).unsaved];
      };
      expect(await unsavedAfter({})).toEqual([[], ['a.bin']]);
      expect(await unsavedAfter({ vault: true })).toEqual([[], []]);
    });

    test('with its whole store is named by check', async () => {
      const repo = withStagedFile();
      await now(repo.options);
      repo.sh('rm -r .git/lfs a.bin');
      expect((await check(repo.options)).damaged).toMatchObject([{ id: 'shadow/1', paths: ['a.bin'] }]);
    });

    test('from where lfs.storage says is stored there again, and the vault gets no more than that', async () => {
      const [repo, store] = [withStagedFile(), folder()];
      repo.sh(`rm -r .git/lfs; git config lfs.storage ${store}; echo other | git lfs clean; echo leak > leak`);
      const vault = await saveWithVault(repo);
      expect([repo.sh(`cat ${store}/objects/*/*/* | sort`), vault.sh('cat lfs/objects/*/*/*')]).toEqual([
        'one\nother',
        'one',
      ]);
      const { remains } = await forget({ ...repo.options, paths: ['leak'] });
      expect(remains.at(-1).hint).not.toContain('lfs prune');
      repo.sh(`rm -r ${store}/objects`);
      await expectRestored(repo, '1');
    });

    test('is stored again by a session that has read it before', async () => {
      const repo = withStagedFile();
      repo.git('reset', '-q');
      const session = await startSession(repo, { shadow: true, vault: false });
      await now(repo.options);
      repo.sh('rm -r .git/lfs/objects/*; echo two > f');
      const { checkpoint } = await now(repo.options);
      repo.sh('rm a.bin');
      await session.stop();
      repo.write('a.bin', 'other');
      await expectRestored(repo, checkpoint.id);
    });

    test('is named if it cannot be stored again', async () => {
      const repo = withStagedFile();
      repo.sh('cd .git/lfs/objects; folder=$(ls); rm -r $folder; touch $folder');
      expect((await now(repo.options)).skipped).toMatchObject([{ path: 'a.bin', reason: 'unreadable' }]);
    });

    test('is no reason to skip a file that is only a pointer, or to offer it as a cure', async () => {
      const repo = withStagedFile();
      repo.sh('git cat-file blob :a.bin > a.bin; rm -r .git/lfs/objects/*');
      expect(await now(repo.options)).toMatchObject({ checkpoint: { number: 1 }, skipped: [] });
      expect((await status(repo.options)).unsaved).toEqual([]);
      expect(await check({ ...repo.options, dryRun: true })).toMatchObject({
        healed: [],
        damaged: [{ paths: ['a.bin'] }],
      });
    });
  });

  describe('that Git LFS is set to skip', () => {
    async function skipping(script, env) {
      const scene = await twoVersions();
      const { root } = scene.repo;
      scene.repo.sh(script);
      const run = (line) =>
        start(scene.repo, line.replace('ROOT', root).split(' '), { env, cwd: dirname(root) }).exited;
      return { ...scene, run };
    }

    test.each([
      ['git lfs install --skip-smudge', {}],
      ["git config lfs.fetchexclude '*.bin'; git config -f .lfsconfig lfs.fetchinclude other", {}],
      [':', { GIT_LFS_SKIP_SMUDGE: '1' }],
    ])('comes back with its content, also from the vault alone: %s %o', async (script, env) => {
      const { repo, one, run } = await skipping(script, env);
      rmSync(one.inClone);
      expect(await run('restore 1 a.bin --yes --repo ROOT')).toMatchObject({ code: 0, stderr: '' });
      expect([repo.read('a.bin'), (await run('show 2:a.bin --repo ROOT')).stdout]).toEqual(['one\n', 'two\n']);
      await now(repo.options);
      rmSync(repo.root, { recursive: true });
      const { stdout, stderr } = await run('rescue ROOT --yes');
      expect([repo.read('a.bin'), (stdout + stderr).includes('pointer')]).toEqual(['one\n', false]);
    });

    test('is named if it stays a pointer, and is not fetched if its content is short', async () => {
      const { repo, one, run } = await skipping('git lfs install --skip-smudge');
      repo.sh(`git cat-file blob gitbak/shadow/2:a.bin > a.bin; truncate -s 2 ${one.inClone}`);
      expect((await run('restore 2 --yes --repo ROOT')).stderr).toMatch(/only pointers.*"a.bin"/);
      expect((await run('restore 1 --yes --repo ROOT')).stderr).toContain('"a.bin" is damaged');
    });

    test('is named if it comes back as a pointer', async () => {
      const { repo, one, run } = await skipping('git lfs install --skip-smudge');
      for (const path of Object.values(one)) rmSync(path);
      const said = async (line) => Object.values(await run(line)).join();
      const warning = /only pointers.*"a.bin"/;
      expect(await said('show 1:a.bin --repo ROOT')).toMatch(warning);
      expect(await said('restore 1 a.bin --yes --repo ROOT')).toMatch(warning);
      await now(repo.options);
      rmSync(repo.root, { recursive: true });
      expect(await said('rescue ROOT --yes')).toMatch(warning);
    });
  });

  test('that a sparse checkout leaves out is not called a pointer', async () => {
    const { repo } = await twoVersions();
    repo.sh("git add a.bin; git sparse-checkout set --no-cone '/*' '!/a.bin'; echo other > f");
    await now(repo.options);
    expect([repo.has('a.bin'), (await gitbak(repo, 'restore', '2', '--yes')).stderr]).toEqual([false, '']);
  });

  test('that is no longer tracked is copied with its content', async () => {
    const [{ repo }, to] = [await twoVersions(), folder()];
    repo.sh("git lfs untrack '*.bin'");
    await restore({ ...repo.options, when: '1', paths: ['a.bin'], to });
    expect(repo.sh(`cat ${to}/a.bin`)).toBe('one');
  });

  test('that is cut short is stored again by check, and by a checkpoint in the vault too', async () => {
    const { repo, two } = await twoVersions();
    const stored = () => repo.sh(`cat ${two.inClone} ${two.inVault}`);
    repo.sh(`truncate -s 2 ${two.inClone}`);
    expect([(await check(repo.options)).healed, stored()]).toEqual([['a.bin'], 'two\ntwo']);
    for (const script of [':', 'touch -t 202001010000 a.bin; git add a.bin']) {
      repo.sh(`${script}; truncate -s 2 ${two.inClone} ${two.inVault}`);
      expect([(await now(repo.options)).skipped, stored()]).toEqual([[], 'two\ntwo']);
    }
  });

  test('that is damaged is named, never restored, and stored again if the work tree has it', async () => {
    const { repo, one, two } = await twoVersions();
    for (const { inClone } of [one, two]) writeFileSync(inClone, 'bad\n');
    expect(await check(repo.options)).toMatchObject({
      damaged: [{ id: 'shadow/1', paths: ['a.bin'] }],
      healed: ['a.bin'],
    });
    for (const to of [undefined, folder()])
      await expect(restore({ ...repo.options, when: '1', to })).rejects.toThrow('"a.bin" is damaged');
    expect(repo.sh(`cat a.bin ${two.inClone} ${two.inVault}`)).toBe('two\ntwo\ntwo');
  });

  test.each(['rm', 'echo bad >'])('comes back from a rescue in its newest sound version, after %s', async (damage) => {
    const { repo, two } = await twoVersions();
    repo.sh(`${damage} ${two.inVault}`);
    rmSync(repo.root, { recursive: true });
    const [{ left, notes }] = (await rescue({ path: repo.root })).rescued;
    expect([repo.read('a.bin'), left]).toEqual(['one\n', []]);
    expect(notes).toEqual(['these are damaged, and come back in an earlier version: "a.bin" (shadow/1)']);
  });

  test('that is committed and was never fetched is left out of a rescue, and not set back', async () => {
    const { repo, two } = await twoVersions();
    repo.sh('git add a.bin; git commit -qm two');
    await now(repo.options);
    rmSync(two.inVault);
    rmSync(repo.root, { recursive: true });
    const [{ left }] = (await rescue({ path: repo.root })).rescued;
    expect([left.map(({ path }) => path), repo.has('a.bin')]).toEqual([['a.bin'], false]);
  });

  test.each([
    ['in the git directory', () => 'store'],
    ['outside', folder],
  ])('that is private comes back from a rescue, with lfs.storage %s', async (_name, storage) => {
    const [repo, store] = [makeRepo(), storage()];
    repo.sh(`git lfs install; git lfs track '*.bin'; git config lfs.storage ${store}; echo secret > s.bin`);
    await saveWithVault(repo, { private: ['s.bin'] });
    repo.sh(`cd .git; rm -r ${store}`);
    rmSync(repo.root, { recursive: true });
    await rescue({ path: repo.root });
    expect(repo.read('s.bin')).toBe('secret\n');
  });

  test('that is committed comes back into a store in the git directory that lfs.storage names', async () => {
    const repo = makeRepo();
    repo.sh("git lfs install; git lfs track '*.bin'; git config lfs.storage a/store");
    repo.sh('for text in one two; do echo $text > a.bin; git add .; git commit -qm $text; done');
    await saveWithVault(repo);
    rmSync(repo.root, { recursive: true });
    await rescue({ path: repo.root });
    expect(repo.sh('git checkout -q HEAD~; cat a.bin')).toBe('one');
  });

  test('is pushed from where lfs.storage says, and a push fails if the whole store is gone', async () => {
    const [repo, remote] = [makeRepo(), emptyRepo('--bare')];
    repo.sh(`git lfs install; git lfs track '*.bin'; git remote add origin file://${remote.root}`);
    repo.sh('git config lfs.storage store; echo one > a.bin');
    await now(repo.options);
    await push({ ...repo.options, remote: 'origin' });
    expect(remote.sh('cat lfs/objects/*/*/*')).toBe('one');
    repo.sh('echo two > a.bin');
    await now(repo.options);
    repo.sh('rm -r .git/store a.bin');
    await expect(push({ ...repo.options, remote: 'origin' })).rejects.toThrow('git lfs failed');
  });

  test('that is damaged on one side is mended from the other', async () => {
    const { repo, one, two } = await twoVersions();
    const damaged = [one.inClone, two.inVault];
    for (const path of damaged) repo.sh(`rm ${path}; echo bad > ${path}`);
    for (const [dryRun, content] of [
      [true, 'bad\nbad'],
      [false, 'one\ntwo'],
    ]) {
      expect(await check({ ...repo.options, dryRun })).toMatchObject({
        damaged: [],
        mended: { repository: 1, vault: 1 },
      });
      expect(repo.sh(`cat ${damaged.join(' ')}`)).toBe(content);
    }
  });

  test('that is forgotten leaves the vault and the backup, by the hint that forget gives', async () => {
    const { files } = await makeBackup();
    const { repo, one, two } = await twoVersions();
    const sent = () => files().filter((path) => path.includes('/lfs/')).length;
    await backup();
    expect(sent()).toBe(2);
    repo.sh('rm a.bin');
    const { remains } = await forget({ ...repo.options, paths: ['a.bin'] });
    installPrograms();
    repo.sh(hintOf(remains.at(-1).hint));
    expect([existsSync(one.inVault), existsSync(two.inVault), sent()]).toEqual([false, false, 0]);
  });

  test('leaves the vault with its last checkpoint, and the history is not walked at each save', async () => {
    const { repo, one, two } = await twoVersions();
    repo.sh(`rm ${one.inClone}`);
    const [real, walks] = [createExecutor(), []];
    const execute = (request) => {
      if (verbOf(request) === 'rev-list' && request.args.includes('--indexed-objects')) walks.push(request);
      return real.execute(request);
    };
    for (const _save of [1, 2]) await now({ ...repo.options, executor: { execute } });
    expect([walks.length, existsSync(one.inVault)]).toEqual([2, true]);
    await prune({ ...repo.options, drop: ['shadow/1'] });
    expect([existsSync(one.inVault), existsSync(two.inVault)]).toEqual([false, true]);
  });

  test('stays in a vault that lacks the folder which may point to it', async () => {
    const { repo, vault, one } = await twoVersions();
    const tree = repo.sh("git rev-parse 'gitbak/shadow/1^{tree}'").replace(/^../, '$&/');
    for (const path of [one.inClone, vault.path(`objects/${tree}`), repo.path(`.git/objects/${tree}`)]) rmSync(path);
    await gitbak(repo, 'now');
    expect(existsSync(one.inVault)).toBe(true);
  });

  test('whose pointer is cut short stops no save, is mended, and stays in the vault meanwhile', async () => {
    const { repo, one } = await twoVersions();
    for (const number of [1, 2]) cutShort(repo, `gitbak/shadow/${number}:a.bin`);
    repo.sh(`rm ${one.inClone}; echo new > new`);
    expect((await now(repo.options)).checkpoint.number).toBe(3);
    expect([(await status(repo.options)).unsaved, existsSync(one.inVault)]).toEqual([[], true]);
    expect(await check(repo.options)).toMatchObject({ healed: ['a.bin'], damaged: [{ id: 'shadow/1' }] });
  });

  test('stays in the vault while the clone is losing refs, though no ref needs it', async () => {
    const { repo, one } = await twoVersions();
    await prune({ ...repo.options, drop: ['shadow/1'] });
    repo.sh(`rm ${one.inClone}; git update-ref -d refs/gitbak/shadow/2`);
    await now(repo.options);
    expect(existsSync(one.inVault)).toBe(true);
  });

  test.each([
    [
      'a pointer of an unusual form',
      `git lfs clean <<< three | sed 's/$/\\r/' | git hash-object -w --stdin | xargs git tag odd`,
    ],
    [
      "a linked work tree's detached HEAD",
      'git worktree add -q --detach ~/tree; cd ~/tree; echo three > b.bin; git add .; git commit -qm b; rm b.bin',
    ],
  ])('stays in the vault for %s', async (_name, script) => {
    const { repo, vault } = await twoVersions();
    repo.sh(script);
    await now(repo.options);
    repo.sh('rm -r a.bin .git/lfs/objects');
    await now(repo.options);
    expect(vault.sh('cat lfs/objects/*/*/* | sort')).toBe('one\nthree\ntwo');
  });

  test('is stored again before a restore replaces its only sound copy', async () => {
    const { repo, two } = await twoVersions();
    writeFileSync(two.inClone, 'bad\n');
    await restore({ ...repo.options, when: '1' });
    await undo(repo.options);
    expect(repo.sh(`cat a.bin ${two.inClone} ${two.inVault}`)).toBe('two\ntwo\ntwo');
  });

  test('that is private stays out of the backup, unless a checkpoint has it too', async () => {
    const { files } = await makeBackup();
    const { repo } = await twoVersions();
    repo.sh('echo secret > secret.bin; echo one > secret-twin.bin');
    await now({ ...repo.options, private: ['secret*'] });
    await backup();
    expect(files().filter((path) => path.includes('/lfs/'))).toHaveLength(2);
  });

  test.each([false, true])('is never given to git lfs prune while a vault lacks it: %s', async (hasOldVault) => {
    const repo = makeRepo();
    repo.sh("git lfs install; git lfs track '*.bin'; git add .; git commit -qm lfs; echo leak > leak");
    await now({ ...repo.options, vault: hasOldVault });
    repo.sh('echo one > a.bin');
    const options = { ...repo.options, vault: false };
    await now(options);
    const [store, objects] = (await forget({ ...options, paths: ['leak'] })).remains.slice(-2);
    expect(objects.hint).not.toContain('lfs');
    installPrograms();
    repo.sh(`${hintOf(store.hint)}; rm -r a.bin .git/lfs/objects`);
    expect((await check(repo.options)).damaged).toEqual([]);
  });
});
