import { describe, expect, test } from 'vitest';
import { diff, log, now, restore, show, showFile } from '../../src/index.js';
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

describe('finding lost work', () => {
  const pathsOf = (entries) => entries.map(({ number, files }) => `${number} ${files.map(({ path }) => path)}`);

  test('commits and switches stand in their place, and what they bring is no edit', async () => {
    const { repo } = await history([
      'echo two > f',
      'git commit -qam mine; git switch -qc side; seq 99 > big; git add big; git commit -qm big; echo 1 > g',
      'git switch -q main; echo 2 > g',
      'git merge -q side; echo 3 > g',
    ]);
    repo.sh('git stash -qu');
    const entries = await log(repo.options);
    expect(pathsOf(entries)).toEqual(['4 g', '3 g', '2 g', '1 f']);
    expect(entries.map(({ followedBy }) => followedBy.map(({ detail }) => detail)).slice(1)).toEqual([
      expect.arrayContaining(['merge side: Fast-forward']),
      ['main'],
      ['big', 'side', 'mine'],
    ]);
    expect(entries.filter(({ isLargeLoss }) => isLargeLoss)).toEqual([]);
    expect((await show({ ...repo.options, when: '3' })).patch).not.toContain('big');
  });

  test('a file is followed through renames, also committed ones, and a move is no loss', async () => {
    const { repo } = await history([
      'seq 99 > a',
      'git add a; git commit -qm a; echo two > f',
      'git mv a b; git commit -qm b; echo 3 > f',
      'mkdir d; mv b d/c; echo more >> d/c',
      'rm d/c',
    ]);
    const entries = await log({ ...repo.options, paths: ['d/c'] });
    expect(entries.map(({ number, isLargeLoss, renamed }) => [number, isLargeLoss, renamed])).toEqual([
      [5, true, undefined],
      [4, false, [{ from: 'b', to: 'd/c' }]],
      [3, false, [{ from: 'a', to: 'b' }]],
      [1, false, undefined],
    ]);
  });

  test('a search compares each checkpoint with the one before, and takes its text as it is', async () => {
    const { repo } = await history([
      "echo ' -x .* é' >> f",
      'echo other >> f',
      'mv f g',
      "printf '\\0-x .* é' > bin; echo gone > g",
    ]);
    const entries = await log({ ...repo.options, search: '-x .* é' });
    expect(entries[0].matches[1]).toMatchObject({ before: 'shadow/3', isByGit: false });
    expect(entries.map(({ number, matches }) => [number, matches])).toMatchObject([
      [
        4,
        [
          { path: 'bin', change: 'came', line: null },
          { path: 'g', change: 'went', line: '-x .* é' },
        ],
      ],
      [1, [{ path: 'f', change: 'came', line: '-x .* é' }]],
    ]);
    await expect(log({ ...repo.options, search: '' })).rejects.toThrow('must have 1 to');
  });

  test('each file that is gone comes with its last version, and a moved one is not gone', async () => {
    const { repo, back } = await history(
      ['rm f; echo 1 > a; seq 50 > m', 'echo 2 > a', 'rm a; mv m n; echo 3 > late'],
      'rm late',
    );
    const entries = await log({ ...repo.options, deleted: true });
    expect(entries.flatMap(({ deleted }) => deleted)).toEqual(['late', 'a', 'f']);
    for (const { when, deleted } of entries) await back(when, { paths: deleted });
    expect(repo.sh('cat late a f')).toBe('3\n2\none');
  });

  test('a loss is not made up for by what grows, and the old name of a file is named', async () => {
    const { repo, back } = await history([
      'seq 99 > a',
      'mv a b',
      ': > b; seq 500 > made',
      'git checkout -q f; seq 99 > b',
    ]);
    const marks = async (paths) => (await log({ ...repo.options, paths })).map(({ isLargeLoss }) => isLargeLoss);
    expect([await marks([]), await marks(['a'])]).toEqual([
      [false, true, false, false],
      [false, false],
    ]);
    const warnings = [];
    await back('1', { paths: ['b'], dryRun: true, onWarning: ({ message }) => warnings.push(message) });
    expect(warnings).toEqual([expect.stringContaining('where it was called "a"')]);
  });

  test('--since takes a checkpoint or a time', async () => {
    const { repo } = await history(['echo 1 > f', 'echo 2 > f', 'echo 3 > f']);
    const count = async (since) => (await log({ ...repo.options, since })).length;
    expect([await count('1'), await count('yesterday'), await count('last')]).toEqual([2, 3, 0]);
  });

  test('a pattern is refused, unless a file has had that name', async () => {
    const { repo } = await history(["touch '[id].ts'", "rm '[id].ts'"]);
    expect(await log({ ...repo.options, paths: ['[id].ts'] })).toHaveLength(2);
    await expect(log({ ...repo.options, paths: ['*.ts'] })).rejects.toThrow('takes no patterns');
  });

  test('a file is shown byte for byte, as a restore would write it', async () => {
    const { repo } = await history(["echo '*.bat eol=crlf' > .gitattributes; echo x > a.bat; printf '\\0\\377' > b"]);
    const content = async (path) => (await showFile({ ...repo.options, when: '1', path })).content.toString('latin1');
    expect([await content('a.bat'), await content('b')]).toEqual(['x\r\n', '\0\xff']);
  });
});
