import { describe, expect, test } from 'vitest';
import { diff, log, now, prune, restore, status, undo } from '../../src/index.js';
import { eventually, gate, gitbak, isSaved, json, start, stopBackgroundAfterTest } from '../helpers/command.js';
import { folder, makeRepo, Repo } from '../helpers/repo.js';
import { createSession, MINUTE } from '../helpers/session.js';

/** A submodule `sub` that has a submodule `deep`, and a repository `tool` that git does not track. */
function project() {
  const [repo, middle] = [makeRepo(), makeRepo()];
  const add = (url, name) =>
    `git -c protocol.file.allow=always submodule -q add ${url} ${name}; git commit -qm ${name}`;
  middle.sh(add(makeRepo().root, 'deep'));
  repo.sh(
    `${add(middle.root, 'sub')}; git -c protocol.file.allow=always submodule -q update --init --recursive; git clone -q sub/deep tool`,
  );
  const [sub, deep, tool] = ['sub', 'sub/deep', 'tool'].map((path) => new Repo(repo.path(path)));
  const files = () => repo.sh('find . -name .git -prune -o -type f -exec cksum {} + | sort');
  const gitState = () => [sub, deep, tool].map((each) => each.sh('git rev-parse HEAD; git ls-files -s'));
  return { repo, sub, deep, tool, files, gitState };
}

test('now, status, diff, restore and undo treat the project as one, and leave HEADs and indexes alone', async () => {
  const { repo, deep, tool, files, gitState } = project();
  repo.sh('echo good | tee sub/deep/f tool/new; echo A=1 > sub/deep/.env');
  expect((await status(repo.options)).unsaved).toEqual(['sub/deep/f', 'tool/new']);
  const { checkpoint, skipped } = await now(repo.options);
  expect([checkpoint.id, deep.holds('good\n'), tool.holds('good\n'), skipped.map(({ path }) => path)]).toEqual([
    'shadow/1',
    true,
    true,
    ['sub/deep/.env'],
  ]);
  expect([(await now(repo.options)).checkpoint, (await status(repo.options)).unsaved]).toEqual([null, []]);
  const good = files();

  repo.sh('echo broken | tee f sub/f sub/deep/f; rm tool/new; git -C sub commit -qam moved');
  const [broken, before] = [files(), gitState()];
  const { files: changed, patch } = await diff(repo.options);
  expect([changed.map(({ path }) => path), patch]).toEqual([
    ['f', 'sub', 'sub/f', 'sub/deep/f', 'tool/new'],
    expect.stringContaining('+++ b/sub/deep/f'),
  ]);
  expect(await restore({ ...repo.options, when: '1' })).toMatchObject({
    written: ['f', 'sub/f', 'sub/deep/f', 'tool/new'],
    blocked: [],
    commits: [{ subject: 'moved' }],
  });
  expect([files(), gitState()]).toEqual([good, before]);
  await undo(repo.options);
  expect(files()).toBe(broken);
  await undo(repo.options);
  expect(files()).toBe(good);
});

test('a path inside one is restored alone, also to a time when it was clean', async () => {
  const { repo } = project();
  const session = createSession(repo, { shadow: true });
  await session.tick();
  const when = new Date(session.clock.time + MINUTE).toISOString();
  session.clock.time += 2 * MINUTE;
  repo.sh('echo broken | tee f sub/f sub/deep/f');
  const { written } = await restore({ ...repo.options, clock: session.clock, when, paths: ['sub/deep/f'] });
  expect([written, repo.sh('cat f sub/f sub/deep/f')]).toEqual([['sub/deep/f'], 'broken\nbroken\none']);
});

test('retention keeps what the checkpoints around it refer to', async () => {
  const { repo, tool } = project();
  for (const label of ['keep', undefined, undefined]) {
    tool.sh('echo more >> f');
    await now({ ...repo.options, label });
  }
  await prune({ ...tool.options, keepLast: 0 });
  expect(tool.ids()).toHaveLength(3);
  for (const each of [repo, tool]) await prune({ ...each.options, keepLast: 0 });
  expect(tool.ids()).toEqual(['shadow/1', 'shadow/3']);
});

test('one that cannot be covered, or is gone, is named, and the rest goes on', async () => {
  const { repo } = project();
  repo.sh('echo good | tee f tool/f');
  await now(repo.options);
  repo.sh('echo junk > tool/.git/index; echo broken > f');
  expect((await now(repo.options)).skipped).toMatchObject([
    { path: 'tool', detail: expect.stringContaining('cannot be covered') },
  ]);
  repo.sh('rm -rf tool');
  expect(await restore({ ...repo.options, when: '1' })).toMatchObject({ written: ['f'], blocked: [{ path: 'tool' }] });
});

test('a session watches them at any depth, as they come, and records each change', async () => {
  const { repo, deep } = project();
  stopBackgroundAfterTest();
  await gitbak(repo, 'start', '--settle', '20ms');
  await isSaved(deep, 'watched');
  await eventually(async () =>
    expect((await json(repo, 'log'))[0].nested[0]).toMatchObject({ path: 'sub', id: 'shadow/1' }),
  );
  repo.sh('git init -q ~/later; mv ~/later later');
  const later = new Repo(repo.path('later'));
  for (const text of ['first', 'second']) await isSaved(later, text);
  expect(await gitbak(repo, 'stop')).toMatchObject({ code: 0, stderr: '' });
  expect((await json(deep, 'status')).pid).toBeNull();
});

test.each(['start', 'exec'])(
  '%s covers linked work trees as they come and go, also under an ignored folder',
  async (command) => {
    const [repo, agent] = [makeRepo(), gate()];
    stopBackgroundAfterTest();
    repo.sh('echo .agent/ > .git/info/exclude');
    const run = start(repo, [
      command,
      '--watch',
      '--settle',
      '20ms',
      ...(command === 'exec' ? ['--', 'sh', '-c', agent.script] : []),
    ]);
    await (command === 'exec' ? agent.reached() : run.exited);
    for (const path of ['.agent/task', 'plain']) {
      repo.git('worktree', 'add', '-q', path);
      const task = new Repo(repo.path(path));
      await isSaved(task, `work in ${path}`);
      await eventually(async () =>
        expect(await json(repo, 'status')).toMatchObject({
          workTrees: [{ root: task.root, running: true }],
          skipped: [],
        }),
      );
      repo.git('worktree', 'remove', '--force', path);
    }
    await isSaved(repo, 'still');
    agent.open();
    expect([(await run.exited).code, repo.sh('ls .git/worktrees 2>/dev/null || true')]).toEqual([0, '']);
  },
);

test('other sessions name them in status', async () => {
  const repo = makeRepo();
  repo.sh('git worktree add -q ~/side');
  expect((await gitbak(repo, 'status')).stdout).toMatch(
    /Work trees +".*side": not covered; to cover it, run: gitbak start/,
  );
});

test.each([
  ['another repository', 'rm -rf tool; git init -q tool; echo other > tool/f'],
  ['a plain folder', 'rm -rf tool/.git; echo other > tool/f'],
])('what has since become %s is left as it is, and named', async (_name, script) => {
  const { repo } = project();
  repo.write('tool/f', 'first');
  await now(repo.options);
  repo.sh(script);
  await now(repo.options);
  repo.write('tool/f', 'present');
  expect([await restore({ ...repo.options, when: '1' }), repo.read('tool/f')]).toMatchObject([
    { written: [], removed: [], blocked: [{ path: 'tool' }] },
    'present',
  ]);
});

describe('a repository whose folder was renamed', () => {
  /** Checkpoint 1 finds it clean, and 2 and 3 each hold an edit. */
  async function renamed(name, script) {
    const { repo } = project();
    for (const step of ['echo outer > f', `echo second > ${name}/f`, `echo third > ${name}/f`]) {
      repo.sh(step);
      await now(repo.options);
    }
    repo.sh(script);
    return repo;
  }

  test.each([
    ['tool', 'mv tool new'],
    ['tool', 'mv tool new; git init -q tool; echo other > tool/f'],
    ['sub', 'git mv sub new'],
  ])('keeps the history of %s after: %s', async (old, script) => {
    const repo = await renamed(old, script);
    await now(repo.options);
    const entries = await log({ ...repo.options, paths: ['new/f'] });
    expect(entries.map(({ number, files }) => [number, files[0].path])).toEqual([
      [3, 'new/f'],
      [2, 'new/f'],
    ]);
    await restore({ ...repo.options, paths: ['new/f'] });
    expect(repo.read('new/f')).toBe('second\n');
  });

  test('is restored where it is now, also before the next checkpoint, and a whole copy has the old name', async () => {
    const [repo, to, warnings] = [await renamed('tool', 'mv tool new'), folder(), []];
    await restore({ ...repo.options, when: '2', to });
    expect([new Repo(to).read('tool/f'), new Repo(to).has('new')]).toEqual(['second\n', false]);
    const result = await restore({ ...repo.options, when: '2', onWarning: ({ message }) => warnings.push(message) });
    expect([result, warnings]).toMatchObject([
      { written: ['new/f'], blocked: [] },
      [expect.stringMatching(/"new".*"tool"/)],
    ]);
  });

  test('is not mistaken for a copy of it, nor for another with checkpoints of the same numbers', async () => {
    const repo = await renamed('tool', 'cp -a tool copy; git init -q other');
    for (const text of ['a', 'b']) {
      repo.write('other/f', text);
      await now(repo.options);
    }
    expect(await log({ ...repo.options, paths: ['copy/f'] })).toEqual([]);
    repo.sh('rm -rf tool copy');
    expect(await restore({ ...repo.options, when: '2' })).toMatchObject({ written: [], blocked: [{ path: 'tool' }] });
  });
});
