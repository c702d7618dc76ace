import { describe, expect, test } from 'vitest';
import { createExecutor, forget, log, now, prune } from '../../../src/index.js';
import { makeRepo } from '../../helpers/repo.js';
import { verbOf } from '../../helpers/session.js';
import { saveWithVault } from '../../helpers/vault.js';

const real = createExecutor();
const answering = (verb, answer) => ({
  execute: (request) => (verbOf(request) === verb ? answer(request) : real.execute(request)),
});

/** The clone has repacked, so the vault is alone with an old pack. Only that holds the deleted branch `gone`. */
async function dueForCompaction() {
  const repo = makeRepo();
  repo.sh(
    'git switch -qc gone; echo lost > g; git add g; git commit -qm g; git switch -q main; git gc -q; echo two > f',
  );
  const vault = await saveWithVault(repo);
  repo.sh('git branch -qD gone; git reflog expire --expire=now --all; git gc -q --prune=now');
  const warnings = [];
  const save = (executor) => now({ ...repo.options, executor, onWarning: ({ message }) => warnings.push(message) });
  return { repo, vault, warnings, save };
}

test('it removes no file when git gives no pack for what only the vault holds, and says so', async () => {
  const { vault, warnings, save } = await dueForCompaction();
  await save(
    answering('pack-objects', (request) => real.execute({ ...request, args: ['--exec-path=/', 'stripspace'] })),
  );
  expect([vault.fsck(), warnings]).toEqual(['', [expect.stringContaining('the vault was not packed')]]);
});

test('it waits for another time, without a word, if the clone loses a file that it counted on', async () => {
  const { repo, vault, warnings, save } = await dueForCompaction();
  const [pack] = repo.sh('cd .git; ls objects/pack/*.idx').split('\n');
  const lose = () => repo.sh(`mv .git/${pack} ~/idx; rm ${vault.path(pack)}`);
  await save(answering('pack-objects', (request) => real.execute(request).finally(lose)));
  expect([vault.fsck(), warnings]).toEqual(['', []]);
});

describe('when its refs cannot be listed', () => {
  const failing = (vault) =>
    answering('for-each-ref', (request) =>
      real.execute(request.cwd === vault.root ? { ...request, args: ['for-each-ref', '--sort=nonsense'] } : request),
    );

  test('log warns, and what would take its checkpoints for gone refuses', async () => {
    const repo = makeRepo();
    repo.write('f', 'two');
    await now(repo.options);
    repo.write('f', 'three');
    const options = { ...repo.options, executor: failing(await saveWithVault(repo, { hidden: true })) };
    const warnings = [];
    expect(await log({ ...options, onWarning: ({ message }) => warnings.push(message) })).toHaveLength(1);
    expect(warnings).toEqual([expect.stringContaining('the vault cannot be read')]);
    await expect(prune(options)).rejects.toThrow('the vault cannot be read');
    await expect(forget({ ...options, paths: ['f'] })).rejects.toThrow('the vault cannot be read');
  });
});
