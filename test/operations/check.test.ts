import { chmodSync, closeSync, ftruncateSync, openSync, readFileSync, writeFileSync } from 'node:fs';
import { basename } from 'node:path';
import { describe, expect, test } from 'vitest';
import { check, log, now, prune, push, restore, status, undo } from '../../src/index.js';
import { gitbak, hintOf } from '../helpers/command.js';
import { gitIsBefore, IS_REFTABLE, lacks } from '../helpers/environment.js';
import { history } from '../helpers/history.js';
import { emptyRepo, folder, makeRepo, Repo } from '../helpers/repo.js';
import { startSession } from '../helpers/session.js';
import { cutShort, saveWithVault } from '../helpers/vault.js';

const THREE = ['echo a > f', 'mkdir d; echo b > d/g', 'echo c > d/g'];
const fileOf = (name) => `.git/objects/$(git rev-parse gitbak/shadow/${name} | sed 's|..|&/|')`;

test('a ref whose commit is missing is named, does not stop log or saving, and is mended', async () => {
  const { repo } = await history(THREE, `git remote add origin ${makeRepo().root}; rm -f ${fileOf('2')}; echo d > f`);
  const session = await startSession(repo, { shadow: true });
  await session.stop();
  expect([session.of('warning')[0].message, (await status(repo.options)).brokenRefs]).toEqual([
    expect.stringContaining('refs/gitbak/shadow/2'),
    ['shadow/2'],
  ]);
  expect((await log(repo.options)).map(({ number }) => number)).toEqual([4, 3, 1]);
  const report = await gitbak(repo, 'check');
  expect([report.code, repo.succeeds('git fetch -q')]).toEqual([1, gitIsBefore('2.31')]);
  const { code } = await gitbak(
    repo,
    ...hintOf(`hint: ${report.stdout.split('\n').at(-3)}`)
      .split(' ')
      .slice(1),
  );
  expect([code, repo.succeeds('git fetch -q'), repo.fsck()]).toEqual([0, true, '']);
});

test.skipIf(IS_REFTABLE)("a sync tool's duplicates go, and a commit that only one of them has is kept", async () => {
  const { repo } = await history(
    THREE,
    `cd .git/refs/gitbak; cp shadow/1 'shadow/1 (conflicted copy)'; cp shadow/1 shadow/1.sync-conflict-1; echo junk > shadow/7
     mkdir 'shadow 2'; mv shadow/2 'shadow 2/2'; cp shadow/1 mine`,
  );
  const { broken, recovered } = await check(repo.options);
  expect([broken.length, recovered, repo.show('gitbak/recovered/1', 'd/g'), repo.fsck()]).toEqual([
    4,
    ['recovered/1'],
    'b',
    '',
  ]);
  expect(repo.ids()).toEqual(['mine', 'recovered/1', 'shadow/1', 'shadow/3']);
});

test.each([
  ['a missing file', `rm -f ${fileOf('2:d/g')}`, ['d/g']],
  ['a corrupt file', `o=${fileOf('2:d/g')}; rm -f $o; echo junk > $o`, ['d/g']],
  ['a missing folder', `rm -f ${fileOf('2:d')}`, []],
])('%s is traced to its checkpoint, and log works', async (_name, damage, paths) => {
  const { repo } = await history(THREE);
  expect(await gitbak(repo, 'check')).toMatchObject({ code: 0, stdout: '✓ 3 checkpoints can be restored whole.\n' });
  repo.sh(damage);
  expect((await check(repo.options)).damaged).toMatchObject([{ id: 'shadow/2', paths }]);
  expect([(await gitbak(repo, 'check', '--yes')).code, (await log(repo.options)).length]).toEqual([1, 3]);
});

test.skipIf(lacks('git-lfs'))('so is Git LFS content that is gone', async () => {
  const repo = makeRepo();
  repo.sh("git lfs install; git lfs track '*.bin'; echo large > a.bin");
  await now(repo.options);
  expect((await check(repo.options)).damaged).toEqual([]);
  repo.sh('rm -r a.bin .git/lfs/objects/*');
  expect((await check(repo.options)).damaged).toMatchObject([{ id: 'shadow/1', paths: ['a.bin'] }]);
});

test('content that the work tree still has is stored again: by the next checkpoint if emptied, and else by check', async () => {
  const { repo } = await history(['echo a > a; echo b > b']);
  repo.sh(`a=${fileOf('1:a')}; b=${fileOf('1:b')}; rm -f $a $b; : > $a; echo junk > $b; echo two > f`);
  await now(repo.options);
  expect([await check(repo.options), repo.fsck()]).toMatchObject([{ damaged: [], healed: ['b'] }, '']);
});

test.each([false, true])('a file of a corrupt pack stays mended once it is stored again; vault: %s', async (vault) => {
  const repo = makeRepo();
  repo.sh('git config maintenance.auto false; for n in {1..600}; do echo file $n > x$n; done');
  await now({ ...repo.options, vault });
  const pack = repo.path(repo.sh('ls .git/objects/pack/*.pack'));
  // In place, so that the vault's link is damaged too.
  chmodSync(pack, 0o644);
  writeFileSync(pack, readFileSync(pack, 'latin1').replace(/file (577|578)\n/g, 'rust $1\n'), 'latin1');
  repo.write('x578', 'changed');
  const lost = [{ id: 'shadow/1', paths: ['x578'] }];
  expect(await check(repo.options)).toMatchObject({ healed: ['x577'], damaged: lost });
  repo.sh('rm x577; git prune-packed');
  expect(await check(repo.options)).toMatchObject({ healed: [], damaged: lost });
  if (vault) repo.sh(`rm $(ls .git/objects/pack/*.pack | grep -v ${basename(pack)})`);
  await restore({ ...repo.options, when: '1', paths: ['x577'] });
  expect(repo.read('x577')).toBe('file 577\n');
});

/** Overwrites a part of the object in the clone's one pack, in place. */
function spoil(repo, oid) {
  const pack = repo.path(repo.sh('ls .git/objects/pack/*.pack'));
  const offset = Number(repo.sh(`git verify-pack -v ${pack} | awk '$1 == "${oid}" { print $5 }'`));
  chmodSync(pack, 0o644);
  writeFileSync(pack, readFileSync(pack).fill('X', offset + 20, offset + 24));
}

test.each([
  ['the vault', true, 'git gc -q'],
  ['the clone', false, 'git repack -aq'],
])('a file of a corrupt pack that %s has a loose copy of outlives the next repack', async (_name, vault, packing) => {
  const repo = makeRepo();
  for (const script of ['echo two > f', 'seq 1000 > g']) {
    repo.sh(script);
    await now({ ...repo.options, vault });
  }
  repo.sh(`${packing}; rm g`);
  await now(repo.options);
  spoil(repo, repo.git('rev-parse', 'gitbak/shadow/2:g'));
  expect(await gitbak(repo, 'check')).toMatchObject({ code: 1, stderr: expect.not.stringContaining('cannot mend') });
  expect(await check(repo.options)).toMatchObject({ damaged: [], mended: { repository: 1 } });
  expect((await check({ ...repo.options, dryRun: true })).mended).toBeUndefined();
  await prune({ ...repo.options, drop: ['shadow/1'] });
  repo.sh('git prune-packed');
  expect(repo.show('gitbak/shadow/2', 'g')).toBe(repo.sh('seq 1000'));
});

test('a staged version whose object is cut short does not stop the files from being saved', async () => {
  const repo = makeRepo();
  repo.sh('seq 100 > f; git add f; echo later > f');
  cutShort(repo, ':f');
  await now(repo.options);
  expect(repo.sh('git show gitbak/shadow/1:f')).toBe('later');
});

describe('a file whose object is cut short', () => {
  async function withDamaged(settings) {
    const repo = makeRepo();
    repo.sh('echo one > new');
    const vault = await saveWithVault(repo, settings);
    repo.sh('seq 100 > new');
    const options = { ...repo.options, ...settings };
    await now(options);
    return { repo, vault, options, blob: repo.sh('git hash-object new') };
  }

  test.each([{}, { hidden: true }, { private: ['new'] }])(
    'is stored again where it was before a restore replaces it: %o',
    async (settings) => {
      const { repo, vault, options, blob } = await withDamaged(settings);
      cutShort(vault, blob);
      await restore({ ...options, when: '1' });
      expect(repo.succeeds(`git cat-file -e ${blob}`)).toBe(Object.keys(settings).length === 0);
      await restore({ ...options, when: '2' });
      expect([repo.read('new'), (await check(options)).damaged]).toEqual([`${repo.sh('seq 100')}\n`, []]);
    },
  );

  test.each([
    ['a blob that is cut short', (repo) => cutShort(repo, 'gitbak/shadow/2:d/new')],
    ['a blob that is gone', (repo) => repo.sh(`rm -f ${fileOf('2:d/new')}`)],
    ['a kept file that is empty', (repo) => repo.sh('truncate -s 0 .git/gitbak/replaced-*/0')],
  ])('after a restore comes back from an undo, which has two copies: %s', async (_name, damage) => {
    const repo = makeRepo();
    repo.sh('echo two > f');
    await now(repo.options);
    repo.sh('mkdir d; seq 100 > d/new');
    await restore({ ...repo.options, when: '1' });
    damage(repo);
    await undo(repo.options);
    expect(repo.sh('wc -l < d/new')).toBe('100');
  });

  test('stops a restore if it cannot be stored again', async () => {
    const { repo, options, blob } = await withDamaged({ hidden: true });
    // git reads the clone's copy first, and a hidden file is never written there.
    repo.sh('git hash-object -w new');
    cutShort(repo, blob);
    await expect(restore({ ...options, when: '1' })).rejects.toThrow('"new" is damaged');
    expect(repo.sh('wc -l < new')).toBe('100');
    repo.sh('mv new ~');
    await restore({ ...options, when: '1' });
    expect(repo.read('new')).toBe('one\n');
  });
});

test('a file whose blob git replace has swapped is not overwritten, since git would not give it back', async () => {
  const repo = makeRepo();
  repo.write('f', 'two');
  await now(repo.options);
  repo.sh('echo three > f; git replace $(git hash-object -w f) $(echo other | git hash-object -w --stdin)');
  await expect(restore({ ...repo.options, when: '1' })).rejects.toThrow('git replace');
  expect(repo.read('f')).toBe('three\n');
});

test('an undo gives back what an editor has saved into the replaced file, though that is shorter', async () => {
  const repo = makeRepo();
  repo.write('f', 'two');
  await now(repo.options);
  repo.sh('seq 100 > f');
  const editor = openSync(repo.path('f'), 'r+');
  await restore({ ...repo.options, when: '1' });
  ftruncateSync(editor);
  writeFileSync(editor, 'late');
  closeSync(editor);
  await undo(repo.options);
  expect(repo.read('f')).toBe('late');
});

test('an undo gives back an empty file as empty, whatever a filter would add', async () => {
  const repo = makeRepo();
  repo.sh('echo two > f; echo "f filter=x" > .gitattributes; git config filter.x.smudge "cat; echo added"');
  await now(repo.options);
  repo.write('f', '');
  await restore({ ...repo.options, when: '1' });
  await undo(repo.options);
  expect(repo.read('f')).toBe('');
});

test('a restore in a partial clone fetches no committed version of a file that it replaces', async () => {
  const [origin, repo] = [makeRepo(), new Repo(folder())];
  origin.sh('git config uploadpack.allowFilter true');
  repo.sh(`git clone -q --filter=blob:none file://${origin.root} .; echo mine > f`);
  await now(repo.options);
  origin.sh('echo theirs > g; git add g; git commit -qm theirs');
  repo.sh('echo theirs > g; touch -t 202001010000 g; git fetch -q; git reset -q FETCH_HEAD');
  repo.sh('git remote set-url origin gone');
  expect(repo.sh('git rev-list --objects --missing=print HEAD')).toContain('?');
  await restore({ ...repo.options, when: '1' });
  expect(repo.has('g')).toBe(false);
});

test('a sound pack that git gc writes under the name of a corrupt one replaces that in the vault', async () => {
  const repo = makeRepo();
  repo.sh('seq 1000 > g');
  const vault = await saveWithVault(repo);
  repo.git('gc', '-q');
  await now(repo.options);
  const blob = repo.git('rev-parse', 'gitbak/shadow/1:g');
  spoil(repo, blob);
  await check(repo.options);
  repo.sh('git gc -q 2>/dev/null');
  await now(repo.options);
  expect(vault.git('cat-file', 'blob', blob)).toBe(repo.sh('seq 1000'));
});

test('a corrupt pack that the clone borrows stays damage, since git gc would undo a mend', async () => {
  const [lender, repo] = [makeRepo(), new Repo(folder())];
  lender.sh('seq 1000 > g; git add g; git commit -qm g; git gc -q');
  repo.sh(`git clone -q --shared ${lender.root} .; echo two > f`);
  await now(repo.options);
  spoil(lender, lender.git('rev-parse', 'HEAD:g'));
  expect(await check(repo.options)).toMatchObject({ healed: [], damaged: [{ id: 'shadow/1', paths: ['g'] }] });
});

test.each([
  [{ hidden: true }, 'gitbak/shadow/1', 'its commit'],
  [{ private: ['.env'] }, 'gitbak-private/shadow/1', 'its private files'],
])('a commit that only the vault had, and has lost, is damage: %o', async (settings, ref, what) => {
  const repo = makeRepo();
  repo.sh('echo A=1 > .env; echo two > f');
  const vault = await saveWithVault(repo, settings);
  vault.sh(`rm -f objects/$(git rev-parse ${ref} | sed 's|..|&/|')`);
  expect((await check(repo.options)).damaged).toMatchObject([
    { id: 'shadow/1', detail: expect.stringContaining(what) },
  ]);
});

test('a version that a corrupt pack derives from a file is mended along with it', async () => {
  const { repo } = await history(['seq 1000 > g', 'seq 1001 > g']);
  repo.git('gc', '-q');
  spoil(repo, repo.git('rev-parse', 'gitbak/shadow/2:g'));
  expect((await check({ ...repo.options, dryRun: true })).damaged).toHaveLength(2);
  expect(await check(repo.options)).toMatchObject({ healed: ['g'], damaged: [] });
});

test('a checkpoint whose parent is missing is named, and keeps no other off a remote', async () => {
  const { repo } = await history(['git commit -q --allow-empty -m lost; echo a > f', 'git reset -q HEAD~; echo b > f']);
  repo.sh(`git reflog expire --expire=now --all; rm -f ${fileOf('1^')}`);
  expect((await check(repo.options)).damaged).toMatchObject([{ id: 'shadow/1' }]);
  expect(await push({ ...repo.options, remote: emptyRepo('--bare').root })).toMatchObject({
    pushed: 1,
    withheld: [{ ids: ['shadow/1'] }],
  });
});
