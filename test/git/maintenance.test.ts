import { expect, test } from 'vitest';
import { RecordingExecutor } from '../../src/testing.js';
import { gate, gitbak, interceptGit, isSaved, stopBackgroundAfterTest } from '../helpers/command.js';
import { makeRepo } from '../helpers/repo.js';
import { startSession, verbOf } from '../helpers/session.js';

test('neither a checkpoint nor an exit waits for it, and it outlives gitbak', async () => {
  const [repo, repack, done] = [makeRepo(), gate('repack'), gate('done')];
  interceptGit('maintenance run', `${repack.script}; echo still here; ${done.script}`);
  stopBackgroundAfterTest();
  await gitbak(repo, 'start', '--settle', '20ms');
  repo.sh('mkdir ~/many; touch ~/many/{1..1000}; mv ~/many many');
  await repack.reached();
  await isSaved(repo, 'during');
  expect((await gitbak(repo, 'stop')).code).toBe(0);
  expect((await gitbak(repo, 'exec', '--', 'touch', 'g')).code).toBe(0);
  repack.open();
  await done.reached();
});

test.each([
  ['gc.auto', '1', true],
  ['gc.auto', '0', false],
  ['maintenance.auto', 'false', false],
])('with %s=%s, it is started: %s', async (key, value, isStarted) => {
  const repo = makeRepo();
  repo.sh(`git config ${key} ${value}; git config gc.autoDetach false; echo two > f`);
  const executor = new RecordingExecutor();
  const session = await startSession(repo, { shadow: true }, { executor });
  await session.stop();
  expect(executor.calls.some(({ request }) => verbOf(request) === 'maintenance')).toBe(isStarted);
});

test('the background process starts none at its end, where a logout would kill it with its lock held', async () => {
  const repo = makeRepo();
  repo.write('f', 'two');
  interceptGit('maintenance run', 'touch ~/started');
  stopBackgroundAfterTest();
  await gitbak(repo, 'start');
  await gitbak(repo, 'stop');
  expect([repo.ids(), repo.succeeds('test -e ~/started')]).toEqual([['shadow/1'], false]);
});
