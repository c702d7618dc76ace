import { rmSync } from 'node:fs';
import { expect, test } from 'vitest';
import { findAdded } from '../../../src/checkpoint/store/additions.js';
import { openRepository } from '../../../src/git/repository.js';
import { now } from '../../../src/index.js';
import { RecordingExecutor } from '../../../src/testing.js';
import { makeRepo } from '../../helpers/repo.js';
import { saveWithVault } from '../../helpers/vault.js';

test('a checkpoint whose file is missing gets no ref in the vault', async () => {
  const repo = makeRepo();
  const vault = await saveWithVault(repo);
  repo.write('f', 'two');
  await now({ ...repo.options, vault: false });
  rmSync(repo.path(`.git/objects/${repo.git('rev-parse', 'gitbak/shadow/1:f').replace(/../, '$&/')}`));
  repo.write('f', 'three');
  const warnings = [];
  await now({ ...repo.options, onWarning: ({ message }) => warnings.push(message) });
  expect([vault.ids(), vault.fsck(), warnings]).toEqual([
    ['shadow/2'],
    '',
    [expect.stringContaining('lacks objects of 1 ref')],
  ]);
});

test('a checkpoint on a commit that the vault never saw brings that commit along', async () => {
  const repo = makeRepo();
  const vault = await saveWithVault(repo);
  repo.sh('echo g > g; git add g; git commit -qm g; echo two > f');
  await now({ ...repo.options, vault: false });
  repo.sh('git reset -q --hard HEAD~');
  await now(repo.options);
  expect([vault.show('gitbak/shadow/1', 'g'), vault.fsck()]).toEqual(['g', '']);
});

test('a private file whose content the clone happens to have is in the vault all the same', async () => {
  const repo = makeRepo();
  const vault = await saveWithVault(repo, { private: ['.env'] });
  repo.sh('echo A=1 > .env; git add .env; git reset -q; echo two > f');
  await now(repo.options);
  expect([vault.fsck(), vault.show('refs/gitbak-private/shadow/1', '.env')]).toEqual(['', 'A=1']);
});

test('refs that came a few at a time are packed once they are many', async () => {
  const repo = makeRepo();
  repo.write('f', 'two');
  const vault = await saveWithVault(repo);
  for (const numbers of ['2 60', '61 120']) {
    expect(vault.has('packed-refs')).toBe(false);
    repo.sh(
      `for n in $(seq ${numbers}); do echo create refs/gitbak/shadow/$n refs/gitbak/shadow/1; done | git update-ref --stdin`,
    );
    await now(repo.options);
  }
  expect([vault.ids().length, vault.sh('find refs/ -type f -path "*gitbak*" | wc -l')]).toEqual([120, '0']);
});

test('what a checkpoint of this process adds is known without git, but only on top of a complete parent', async () => {
  const repo = makeRepo();
  repo.sh('mkdir -p d/e; echo new > d/e/x; echo staged > s; git add s; rm f');
  const { commit, parent } = (await now(repo.options)).checkpoint;
  const executor = new RecordingExecutor();
  const clone = await openRepository(repo.root, { executor });
  const { length } = executor.calls;
  const byGit = repo.git('rev-list', '--objects', '--no-object-names', commit, `^${parent}`).split('\n');
  expect((await findAdded(clone, [commit], new Set([parent]))).sort()).toEqual(byGit.sort());
  expect([await findAdded(clone, [commit], new Set()), executor.calls.length]).toEqual([undefined, length]);
});
