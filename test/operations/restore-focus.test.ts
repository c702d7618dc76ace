// A restore of named paths reads those afresh, and takes a watcher's word for the rest, or its own preview's.
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { now, restore, showFile, undo } from '../../src/index.js';
import { Outdated } from '../../src/operations/plan.js';
import { planRestore } from '../../src/operations/restore/restore.js';
import { Project } from '../../src/project/project.js';
import { RecordingExecutor } from '../../src/testing.js';
import { makeRepo } from '../helpers/repo.js';
import { startSession, verbOf } from '../helpers/session.js';
import { eventsDelivered } from '../helpers/watch.js';

/** A write through a link outside the work tree, such as `~/f`, raises no event in it. */
async function watched() {
  const repo = makeRepo();
  repo.sh(`echo g > g; mkdir d; echo x > d/x; git add .; git commit -qm more; echo saved | tee f d/x; ln f g ~`);
  const session = await startSession(repo, { shadow: true, watch: true, prune: false });
  const restorePaths = async (...paths) => {
    const executor = new RecordingExecutor();
    const result = await restore({ ...repo.options, executor, when: '1', paths });
    const scans = executor.calls.filter(({ request }) => verbOf(request) === 'status');
    const held = async (path) => String((await showFile({ ...repo.options, when: result.before, path })).content);
    return { ...result, held, isNarrow: scans.every(({ request }) => request.args.at(-1) !== '--') };
  };
  return { repo, session, restorePaths };
}

test('it saves an edit that raised no event, and the edits that the watcher has heard of and not saved', async () => {
  const { repo, session, restorePaths } = await watched();
  repo.sh('git checkout -q f; rm ~/f; ln f ~');
  await eventsDelivered(repo);
  await session.tick();
  repo.sh('echo unheard > ~/f; mkdir -p new/deep; echo heard | tee g new/deep/n');
  const { held, isNarrow } = await restorePaths('f');
  expect([isNarrow, repo.read('f')]).toEqual([true, 'saved\n']);
  expect(await Promise.all(['f', 'g', 'new/deep/n', 'd/x'].map(held))).toEqual([
    'unheard\n',
    'heard\n',
    'heard\n',
    'saved\n',
  ]);
  await undo(repo.options);
  expect(repo.read('f')).toBe('unheard\n');
});

test('so it does for a file that stands where a folder must go', async () => {
  const { repo, session, restorePaths } = await watched();
  repo.sh('rm -r d; echo file > d; git add -A; git commit -qm file; ln d ~');
  await eventsDelivered(repo);
  await session.tick();
  repo.sh('echo unheard > ~/d');
  const { held, isNarrow, removed } = await restorePaths('d/x');
  expect([isNarrow, removed, await held('d')]).toEqual([true, ['d'], 'unheard\n']);
});

test.each([
  ['the ignore rules', 'echo other > .gitignore'],
  ['the index', 'git add d/x'],
  ['HEAD', 'git commit -q --allow-empty -m later'],
])('after a change to %s, it looks at every file', async (_name, script) => {
  const { repo, restorePaths } = await watched();
  repo.sh(`echo edit > f; echo unheard > ~/g; ${script}`);
  const { held, isNarrow } = await restorePaths('f');
  expect([isNarrow, await held('g')]).toEqual([false, 'unheard\n']);
});

describe('with no watcher', () => {
  async function previewed(script = ':', settings = {}) {
    vi.useFakeTimers({ toFake: ['hrtime'] });
    onTestFinished(() => vi.useRealTimers());
    const repo = makeRepo();
    repo.sh('echo g > g; mkdir d; echo x > d/x; git add .; git commit -qm more; echo saved | tee d/x d/y');
    await now({ ...repo.options, ...settings });
    repo.sh(`git checkout -q d/x; rm d/y; echo edit > f; mkdir new; echo new > new/n; ${script}`);
    const executor = new RecordingExecutor();
    const options = { ...repo.options, ...settings, executor, when: '1', paths: ['d'] };
    const plan = await planRestore(await Project.open(options), options);
    const apply = async () => {
      const { before } = await plan.apply();
      const scans = executor.calls.filter(({ request }) => verbOf(request) === 'status');
      const whole = scans.filter(({ request }) => request.cwd === repo.root && request.args.at(-1) === '--');
      return [whole.length, ...['f', 'g', 'new/n'].map((path) => repo.show(`gitbak/${before}`, path))];
    };
    return { repo, executor, apply };
  }

  test('it looks at every file once, and saves what it saw', async () => {
    const { repo, apply } = await previewed();
    expect([await apply(), repo.read('d/y')]).toEqual([[1, 'edit', 'g', 'new'], 'saved\n']);
  });

  test.each(['d/x', 'd/y'])('it notices that %s was written after the preview', async (path) => {
    const { repo, apply } = await previewed();
    repo.write(path, 'later');
    await expect(apply()).rejects.toThrow(Outdated);
    expect(repo.read(path)).toBe('later');
  });

  test('it looks at every file again if the second ends during the narrow look', async () => {
    const { repo, executor, apply } = await previewed();
    const execute = executor.execute.bind(executor);
    executor.execute = (request) => {
      if (verbOf(request) === 'status') vi.advanceTimersByTime(1000);
      return execute(request);
    };
    repo.sh('echo later > g');
    expect(await apply()).toEqual([2, 'edit', 'later', 'new']);
  });

  test.each([
    ['a second has passed', ':', () => vi.advanceTimersByTime(1000)],
    ['another gitbak has saved', ':', (repo) => now(repo.options)],
    ['the index has changed', ':', (repo) => repo.sh('git add f')],
    ['a file has moved', 'echo u > u', (repo) => repo.sh('mv u u2')],
    [
      'a private file is no longer ignored',
      'echo .env > .git/info/exclude; echo secret > .env',
      (repo) => repo.sh(': > .git/info/exclude'),
      { vault: true, private: ['.env'] },
    ],
    ['a skipped file has moved', 'echo key > id_rsa', (repo) => repo.sh('mv id_rsa id_ed25519')],
    ['a repository lies inside', 'git init -q inner; git -C inner commit -q --allow-empty -m start', () => {}],
  ])('it looks at every file again if %s', async (_name, script, meanwhile, settings = {}) => {
    const { repo, apply } = await previewed(script, settings);
    repo.sh('echo later > g');
    await meanwhile(repo);
    expect(await apply()).toEqual([2, 'edit', 'later', 'new']);
  });
});
