// Beside a watcher, a restore of named paths reads those afresh, and takes the watcher's word for the rest.
import { expect, test } from 'vitest';
import { restore, showFile, undo } from '../../src/index.js';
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
