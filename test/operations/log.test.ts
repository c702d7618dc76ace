import { describe, expect, test } from 'vitest';
import { diff, log, now, restore } from '../../src/index.js';
import { gitbak } from '../helpers/command.js';
import { history } from '../helpers/history.js';
import { makeRepo } from '../helpers/repo.js';
import { startSession } from '../helpers/session.js';

describe('log', () => {
  test('covers all sessions of this work tree, and with a path only where it changed', async () => {
    const { repo } = await history(['echo 1 > g', 'echo two > f', 'rm g']);
    repo.sh('git worktree add -q ~/side; echo x > ~/side/f; echo three > f');
    await now({ repoPath: `${process.env.HOME}/side` });
    await (await startSession(repo, {}, { clock: undefined })).stop();
    const ids = async (options) => (await log({ ...repo.options, ...options })).map(({ id }) => id);
    expect(await ids({})).toEqual(['work/1', 'shadow/3', 'shadow/2', 'shadow/1']);
    expect(await ids({ paths: ['g'] })).toEqual(['shadow/3', 'shadow/1']);
    expect(await ids({ all: true, limit: 2 })).toEqual(['work/1', 'shadow+side/1']);
    expect((await log(repo.options))[1].files).toEqual([{ path: 'g', added: 0, removed: 1 }]);
  });

  test('reads on past its first pages', async () => {
    const repo = makeRepo();
    repo.sh(
      'for n in {1..150}; do echo "create refs/gitbak/a/$n HEAD"; echo "create refs/gitbak/b/$n HEAD"; done | git update-ref --stdin',
    );
    const entries = await log(repo.options);
    expect([entries.length, entries.filter(({ session }) => session === 'b').at(-1).number]).toEqual([300, 1]);
  });

  test("lists and restores the original's checkpoints", async () => {
    const repo = makeRepo();
    for (const number of [1, 2])
      repo.sh(`echo v${number} > f; git commit -qam '[mine] #${number} - 2024-03-01 10:00:0${number}'`);
    expect((await log(repo.options)).map(({ id }) => id)).toEqual(['main/2', 'main/1']);
    expect(await restore({ ...repo.options, when: '1' })).toMatchObject({ source: 'main/1', before: 'main/3' });
    expect(repo.read('f')).toBe('v1\n');
  });
});

test('a label comes back exactly', async () => {
  const repo = makeRepo();
  const labels = ['100% "done"', '"quoted"', ' two\nlines\nGitbak-Reason: finish ', '\x1b[2J'];
  for (const label of labels) await now({ ...repo.options, label });
  expect((await log(repo.options)).map(({ label, reason }) => [label, reason]).reverse()).toEqual(
    labels.map((label) => [label, null]),
  );
  await expect(now({ ...repo.options, label: 'x'.repeat(1001) })).rejects.toThrow('between 1 and 1000');
});

test('no lines are counted in a large file, even if an attribute calls it text', async () => {
  const { repo } = await history([
    "echo '* diff' > .gitattributes; seq 500000 > big; echo two > f",
    'echo 1 > big',
    'echo 2 >> big',
  ]);
  const counts = (files) =>
    files.filter(({ path }) => path !== '.gitattributes').map(({ path, added }) => `${path} ${added}`);
  expect((await log(repo.options)).map(({ files }) => counts(files))).toEqual([['big 1'], ['big 0'], ['big 0', 'f 1']]);
  expect(counts((await diff({ ...repo.options, from: '1', stat: true })).files)).toEqual(['big 0']);
});

test('an id is escaped on screen', async () => {
  const repo = makeRepo();
  repo.write('f', 'two');
  repo.git('branch', '-m', 'a\u009b\u202eb');
  await (await startSession(repo, { createBranch: false })).gitbak.runSingleIteration({ label: 'x' });
  for (const args of [['log'], ['status'], ['now', '-m', 'y'], ['restore', '1', '--dry-run'], ['log', '--json']]) {
    const { stdout } = await gitbak(repo, ...args);
    expect([args, stdout]).toEqual([args, expect.stringMatching(/^[^\u009b\u202e]*a\\(xc2|u009b)[^\u009b\u202e]*$/)]);
  }
});
