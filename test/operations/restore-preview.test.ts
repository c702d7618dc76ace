// What a restore goes back to, what it spares, and what it says first.
import { describe, expect, test } from 'vitest';
import { log, now, restore, undo } from '../../src/index.js';
import { eventually, gitbak } from '../helpers/command.js';
import { history } from '../helpers/history.js';
import { emptyRepo, makeRepo } from '../helpers/repo.js';
import { createSession, MINUTE } from '../helpers/session.js';

describe.each([{ shadow: true }, {}])('in the mode %o, a time means the files as they were then', (config) => {
  test.each([
    [
      'after a start',
      makeRepo,
      [
        '',
        'echo a > f',
        'git add -A; git commit -q --allow-empty -m mine; git rm -q f; git commit -qm gone',
        'echo b > g',
      ],
    ],
    [
      'around a switch',
      makeRepo,
      [
        'echo a > f',
        'git stash -q; git switch -q --detach; echo o > o; git add o; git commit -qm o',
        'git switch -q -; git stash pop -q || true',
        'echo b > f',
      ],
    ],
    ['before the first commit', emptyRepo, ['', 'echo a > f']],
  ])('%s', async (_name, make, scripts) => {
    const repo = make();
    const session = createSession(repo, config);
    const moments = [];
    for (const script of scripts) {
      repo.sh(script);
      await session.tick();
      moments.push([new Date(session.clock.time + MINUTE).toISOString(), repo.disk()]);
      session.clock.time += 2 * MINUTE;
    }
    for (const [when, disk] of moments) {
      const { source } = await restore({ ...repo.options, clock: session.clock, when, dryRun: true });
      await restore({ ...repo.options, clock: session.clock, when: source });
      expect([when, repo.disk()]).toEqual([when, disk]);
    }
  });
});

test('a clean work tree gets no numbered checkpoint, and between two looks it follows HEAD', async () => {
  const repo = makeRepo();
  const session = createSession(repo, { shadow: true });
  await session.tick();
  repo.sh(
    "echo pulled > g; git add g; GIT_COMMITTER_DATE='2030-01-15T10:01:00Z' git commit -qm theirs; echo broken > f",
  );
  expect(repo.ids()).toEqual([]);
  session.clock.time += 5 * MINUTE;
  await restore({ ...repo.options, clock: session.clock, when: '2030-01-15T10:03Z' });
  expect([repo.read('f'), repo.read('g')]).toEqual(['one\n', 'pulled\n']);
});

test.each([
  ['in .gitignore', 'echo local.db > .gitignore', 'echo dist > .gitignore'],
  ["in a folder's .gitignore", "echo '*.db' > d/.gitignore", 'rm d/.gitignore'],
  ['in info/exclude', 'echo local.db > .git/info/exclude', ': > .git/info/exclude'],
  ['by its size', 'truncate -s 60M d/e/local.db', ''],
])('a file that was left out then (%s) is never deleted', async (_name, rule, damage) => {
  const { repo, back } = await history(
    [`mkdir -p d/e; touch d/e/local.db; echo two > f; ${rule}`],
    `${damage}\necho precious > d/e/local.db; echo new > g`,
  );
  const { blocked, removed } = await back('1');
  expect([repo.read('d/e/local.db'), blocked.map(({ path }) => path), removed]).toEqual([
    'precious\n',
    ['d/e/local.db'],
    ['g'],
  ]);
});

test('nor is one that is older than the checkpoint, though no rule tells why; a moved folder goes', async () => {
  const repo = makeRepo();
  repo.sh("mkdir data d; echo '*' > data/.gitignore; echo rows > data/app.db; echo x > d/x");
  const written = Date.now();
  await eventually(() => expect(Date.now() - written).toBeGreaterThan(30));
  await now(repo.options);
  repo.sh('rm data/.gitignore; mv d e');
  expect(await restore({ ...repo.options, when: '1' })).toMatchObject({
    removed: ['e/x'],
    blocked: [{ path: 'data/app.db' }],
  });
});

test.each(['--assume-unchanged', '--skip-worktree'])('a file that was deleted under %s comes back', async (flag) => {
  const { repo, back } = await history(['echo g > g'], `git update-index ${flag} f; rm f`);
  expect([(await back('1')).written, repo.read('f')]).toEqual([['f'], 'one\n']);
  await undo(repo.options);
  expect(repo.has('f')).toBe(false);
});

test.each([
  ['outside a sparse checkout', 'git sparse-checkout set --no-cone /g', 'f', 'not checked out'],
  ['a submodule', 'git -c protocol.file.allow=always submodule -q add ./ sub; git commit -qm sub', 'sub', 'submodule'],
])('asking for a path that is %s fails, and claims nothing', async (_name, script, path, why) => {
  const { repo } = await history([`${script}; echo g > g`]);
  expect(await gitbak(repo, 'restore', '1', '--yes', '--nested=false', '--', path)).toMatchObject({
    code: 1,
    stdout: '',
    stderr: expect.stringContaining(why),
  });
});

test('a database with a journal beside it is left, unless it is named', async () => {
  const { repo, back } = await history(
    ["echo '*-wal' > .gitignore; echo old > a.db"],
    'echo new | tee a.db a.db-wal f',
  );
  expect([(await back('1')).blocked[0].path, repo.read('a.db'), repo.read('f')]).toEqual(['a.db', 'new\n', 'one\n']);
  const { stderr } = await gitbak(repo, 'restore', '1', '--yes', '--', 'a.db');
  expect([stderr, repo.read('a.db')]).toEqual([expect.stringContaining('close it first'), 'old\n']);
  await expect(undo(repo.options)).rejects.toThrow('journal beside it');
});

test('the preview names the branch, the commits that it undoes, all outside the folder, and what it cannot cover', async () => {
  const { repo } = await history(
    ['echo wip > f; echo A=1 > .env'],
    `git commit -qam 'holds the same'; git switch -qc release; echo g > g; git add g; git commit -qm 'from a colleague'
     rm .env; mkdir d z; touch d/{1..30} z/{1..30}`,
  );
  const { stdout } = await gitbak(repo.path('d'), 'restore', '#1', '--dry-run');
  expect(stdout).toMatch(
    /^Going back to shadow\/1 \(.*, on the branch "main"; you are now on "release"\) changes 61 files/,
  );
  expect(stdout).toMatch(
    /Outside the current folder:\n( {2}remove {2}.*\n){31}That undoes.* 1 commit made since:\n {2}\w+ from a colleague\n/,
  );
  expect(stdout).toContain('  .env: it was skipped then');
});

test('what log prints for a checkpoint means that one', async () => {
  const repo = makeRepo();
  for (const [number, text] of [
    [1, 'a'],
    [2, 'b'],
    [1, 'c'],
  ])
    repo.sh(`echo ${text} > f; git commit -qam '[gitbak] #${number} - 2024-03-01 10:00:00'`);
  const checkAll = async () => {
    const printed = [...(await gitbak(repo, 'log')).stdout.matchAll(/^ +(\S+) +\d\d:/gm)].map(([, when]) => when);
    const meant = [];
    for (const when of printed) {
      const { source } = await restore({ ...repo.options, when, dryRun: true });
      meant.push((await restore({ ...repo.options, when: source, dryRun: true })).checkpoint.commit);
    }
    expect(meant).toEqual((await log(repo.options)).map(({ commit }) => commit));
  };
  await checkAll();
  await now({ ...repo.options, label: '#1' });
  await checkAll();
  repo.write('f', 'd');
  await createSession(repo).tick();
  await checkAll();
});
