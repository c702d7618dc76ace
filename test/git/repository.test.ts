import { describe, expect, test } from 'vitest';
import { finish, now, push, restore, status } from '../../src/index.js';
import { gitbak, hintOf } from '../helpers/command.js';
import { IS_REFTABLE } from '../helpers/environment.js';
import { makeRepo } from '../helpers/repo.js';
import { startSession } from '../helpers/session.js';

test.each([
  ['compatObjectFormat', 'sha256', 1],
  ['somethingNew', 'true', 1],
  ...(IS_REFTABLE || process.env.TEST_HASH ? [] : [['compatObjectFormat', 'sha256', 0]]),
])('extensions.%s=%s in format %i is refused by name, and nothing is written', async (name, value, format) => {
  const repo = makeRepo();
  repo.sh(
    `echo two > f; printf '[core]\nrepositoryFormatVersion = ${format}\n[extensions]\n${name} = ${value}\n' >> .git/config`,
  );
  const files = () => repo.sh('find .git -printf "%p %T@\\n"');
  const before = files();
  // With SHA-256 itself, git refuses that second hash in its own words.
  await expect(now(repo.options)).rejects.toThrow(new RegExp(`${name}|compatibility hash|compat_hash_algo`, 'i'));
  expect(files()).toBe(before);
});

test.skipIf(IS_REFTABLE)('a HEAD that is a symlink is on its branch, also once that is packed', async () => {
  const repo = makeRepo();
  repo.sh('git config core.preferSymlinkRefs true; ln -sfn refs/heads/main .git/HEAD');
  const session = await startSession(repo, { createBranch: false });
  for (const script of ['echo two > f', 'git pack-refs --all; echo three > f']) {
    repo.sh(script);
    const { checkpoint, aside } = await session.tick();
    expect([checkpoint.branch, aside, repo.git('rev-parse', 'main')]).toEqual(['main', null, checkpoint.commit]);
  }
});

test.each([
  ['is gone', 'rm -rf inner/.git'],
  ['has lost its objects', 'rm -rf inner/.git/objects'],
  ['is empty', 'rm -rf inner/.git; mkdir inner/.git'],
])('files under a gitlink whose repository %s are named, and the hint has them saved', async (_name, script) => {
  const repo = makeRepo();
  repo.sh(`git init -q inner; git -C inner commit -q --allow-empty -m i; git add inner 2>&1; git commit -qm link
    ${script}; echo work > inner/w`);
  const skip = (await now(repo.options)).skipped.find(({ path }) => path === 'inner');
  repo.sh(hintOf(skip.hint));
  expect(repo.show((await now(repo.options)).checkpoint.commit, 'inner/w')).toBe('work');
});

test('the lock of a killed git maintenance is named, and the hint removes it', async () => {
  const repo = makeRepo();
  repo.sh('touch .git/objects/maintenance.lock');
  expect((await gitbak(repo, 'status')).stderr).toBe('');
  repo.sh("touch -d '2 days ago' .git/objects/maintenance.lock");
  const [{ hint }] = (await startSession(repo, { shadow: true })).of('warning');
  expect((await gitbak(repo, 'status')).stderr).toContain(hint);
  repo.sh(hintOf(hint));
  expect(repo.has('.git/objects/maintenance.lock')).toBe(false);
});

describe.skipIf(process.getuid() !== 0)("as root in another user's repository", () => {
  test('nothing is left that is not theirs, while a session runs or after any command', async () => {
    const repo = makeRepo();
    repo.sh(`git switch -qc other; mkdir d; echo o > d/o; git add d; git commit -qm o; git switch -q main
      chown -R 65534:65534 .; git config --global safe.directory '*'`);
    const asOwner = (script) => repo.sh(`${script}; chown -R 65534:65534 $(ls)`);
    const isTheirs = () => expect(repo.sh('find . -user 0')).toBe('');
    const session = await startSession(repo, { vault: 'auto' });
    asOwner('mkdir -p a/b; echo new > a/b/n');
    await session.tick();
    isTheirs();
    asOwner('rm -r a; echo two > f');
    expect((await status(repo.options)).vault).toMatchObject({
      path: null,
      problem: expect.stringContaining('another user'),
    });
    await restore({ ...repo.options, when: '1' });
    repo.sh('git init -q --bare .git/backup; chown -R 65534:65534 .git/backup; mv .git/backup ~/backup');
    await push({ ...repo.options, remote: `${process.env.HOME}/backup` });
    expect(repo.sh('find ~/backup -user 0')).toBe('');
    isTheirs();
    await finish({ ...repo.options, message: 'done', onto: 'other' });
    await session.done;
    expect(repo.read('d/o')).toBe('o\n');
    isTheirs();
  });
});

test('a branch that git has packed is read anew whenever it has moved', async () => {
  const repo = makeRepo();
  for (const script of ['', 'git commit -q --allow-empty -m two', 'git switch -qc side HEAD~']) {
    repo.sh(`${script}\ngit pack-refs --all; echo more >> f`);
    const { checkpoint } = await now(repo.options);
    expect([checkpoint.branch, checkpoint.parent]).toEqual([
      repo.git('branch', '--show-current'),
      repo.git('rev-parse', 'HEAD'),
    ]);
  }
});
