import { setImmediate as nextTurn } from 'node:timers/promises';
import { describe, expect, test } from 'vitest';
import { createExecutor, status } from '../../src/index.js';
import { ErrorStreak } from '../../src/session/streak.js';
import { RecordingExecutor } from '../../src/testing.js';
import { eventually } from '../helpers/command.js';
import { makeRepo } from '../helpers/repo.js';
import { MINUTE, startSession, verbOf } from '../helpers/session.js';

const DAY = 24 * 60 * MINUTE;

async function nextTick(session, ms = 5 * MINUTE) {
  const ended = session.next('checkpoint', 'unchanged', 'error');
  session.clock.advance(ms);
  const event = await ended;
  await nextTurn();
  return event;
}

/** While `fault` is set, it is what `verb` prints and fails with. */
function faulty(verb) {
  const real = createExecutor();
  const executor = {
    fault: undefined,
    async execute(request) {
      const stderr = verbOf(request) === verb && executor.fault?.();
      return stderr
        ? { stdout: Buffer.alloc(0), stderr: Buffer.from(stderr), exitCode: 128, durationMs: 0 }
        : real.execute(request);
    },
  };
  return executor;
}

test('a checkpoint at the start, at each tick with changes, and at the end', async () => {
  const repo = makeRepo();
  repo.write('f', 'start');
  const session = await startSession(repo, { showNoChanges: true });
  expect((await nextTick(session)).type).toBe('unchanged');
  repo.write('f', 'tick');
  await nextTick(session);
  repo.write('f', 'end');
  await session.stop();
  expect(repo.ids().map((id) => repo.show(`gitbak/${id}`, 'f'))).toEqual(['start', 'tick', 'end']);
  expect(session.events.map(({ type }) => type).join(' ')).toBe(
    'started checkpoint ready unchanged checkpoint checkpoint stopped',
  );
  expect(session.lines).toContain('· 10:05:00  No changes');
});

test('ticks never overlap', async () => {
  const repo = makeRepo();
  const executor = new RecordingExecutor();
  const session = await startSession(repo, {}, { executor });
  repo.write('f', 'two');
  executor.calls.length = 0;
  await Promise.all([nextTick(session), session.tick(), session.tick()]);
  const verbs = executor.calls.map(({ request }) => verbOf(request));
  expect(verbs.filter((verb) => verb === 'status' || verb === 'update-ref').slice(0, 3)).toEqual([
    'status',
    'update-ref',
    'status',
  ]);
  expect(repo.ids()).toEqual(['work/1']);
});

test('an interval of 30 days waits 30 days', async () => {
  const repo = makeRepo();
  const session = await startSession(repo, { intervalMinutes: 43_200 });
  repo.write('f', 'two');
  session.clock.advance(30 * DAY - 1);
  expect(session.clock.hasTimer(1)).toBe(true);
  expect(await nextTick(session, 1)).toMatchObject({ type: 'checkpoint', time: '2030-02-14T10:00:00.000Z' });
});

test.each([
  ['sleep', DAY],
  ['a clock that goes back', -DAY],
])('%s brings one checkpoint, and the order is kept', async (_name, jump) => {
  const repo = makeRepo();
  repo.write('f', 'before');
  const session = await startSession(repo);
  repo.write('f', 'after');
  session.clock.time += jump;
  await nextTick(session, 15_000);
  await session.stop();
  expect(session.events.filter(({ type }) => type === 'checkpoint' || type === 'unchanged')).toHaveLength(2);
  expect((await status(repo.options)).lastCheckpoint.id).toBe('work/2');
});

describe('the error streak', () => {
  test("stops past maxRetries, with git's own message", async () => {
    const repo = makeRepo();
    const executor = faulty('status');
    const session = await startSession(repo, { maxRetries: 2 }, { executor });
    let count = 0;
    executor.fault = () => `fatal: cannot read tmp_obj_${(++count * 7919).toString(36)}aBcD at 10:0${count}`;
    const ended = expect(session.done).rejects.toThrow(/3 times in a row: git status failed: fatal: cannot read/);
    for (let tick = 0; tick < 3; tick++) await nextTick(session);
    await ended;
    expect(session.of('error').map(({ streak }) => streak)).toEqual([1, 2, 3]);
    expect(session.events.at(-1)).toMatchObject({ type: 'stopped', reason: 'error' });
    expect(session.of('unchanged')).toEqual([]);
  });

  test('success or another error resets it, and 0 never gives up', async () => {
    const executor = faulty('status');
    const session = await startSession(makeRepo(), { maxRetries: 0 }, { executor });
    for (const fault of ['a', 'a', 'b', '', 'b', 'b', 'b', 'b', 'b']) {
      executor.fault = () => fault && `fatal: ${fault}`;
      await nextTick(session);
    }
    expect(session.of('error').map(({ streak }) => streak)).toEqual([1, 2, 1, 1, 2, 3, 4, 5]);
  });

  test('a brief fault is absorbed inside the tick', async () => {
    const repo = makeRepo();
    const executor = faulty('update-ref');
    const session = await startSession(repo, {}, { executor });
    const faults = ['fatal: once'];
    executor.fault = () => faults.pop();
    repo.write('f', 'two');
    expect(await nextTick(session)).toMatchObject({ type: 'checkpoint', number: 1, aside: false });
  });

  test.each([
    ['open .git/objects/ab/tmp_obj_QwErTy', 'open .git/objects/3f/tmp_obj_zXcVbN', 2],
    ['at deadbeef but expected 0123456', 'at abcdefab but expected fedcba9', 2],
    ['write /g/index.41-abcdefgh.tmp', 'write /g/index.41-zyxwvuts.tmp', 2],
    ['permission denied', 'no space left', 1],
  ])('"%s" then "%s" makes a streak of %i', (first, second, length) => {
    const streak = new ErrorStreak();
    streak.record(first);
    expect(streak.record(second)).toBe(length);
  });
});

test.each(['update-index', 'update-ref'])(
  'a full disk at %s: a clear error, no leftovers, and saving resumes',
  async (verb) => {
    const repo = makeRepo();
    const executor = faulty(verb);
    const session = await startSession(repo, { prune: false }, { executor });
    repo.write('f', 'two');
    const before = repo.userState();
    executor.fault = () => "fatal: sha1 file 'x.lock' write error. Out of diskspace";
    expect(await nextTick(session)).toMatchObject({
      type: 'error',
      hint: expect.stringContaining('free some disk space'),
    });
    expect([repo.userState(), repo.sh('ls .git/gitbak')]).toEqual([
      before,
      'events\nhistory.jsonl\nlook.json\nscan.json\nsession.json\nsession.lock',
    ]);
    expect((await status(repo.options)).lastError.message).toContain('Out of diskspace');
    executor.fault = undefined;
    expect(await nextTick(session)).toMatchObject({ type: 'checkpoint', number: 1 });
    expect((await status(repo.options)).lastError).toBeNull();
  },
);

test('a git child that hangs is ended, and saving resumes', async () => {
  const repo = makeRepo();
  const real = createExecutor();
  const executor = {
    execute: (request) =>
      real.execute(repo.has('hang') && request.args.includes('--remove') ? { ...request, timeoutMs: 200 } : request),
  };
  repo.sh(
    "echo 'f filter=slow' > .git/info/attributes; git config filter.slow.clean '[ ! -e hang ] || sleep 100; cat'",
  );
  const session = await startSession(repo, {}, { executor });
  repo.sh('touch hang; echo two > f');
  expect((await nextTick(session)).message).toContain('git update-index did not finish within');
  repo.sh('rm hang');
  expect((await nextTick(session)).type).toBe('checkpoint');
  expect(repo.sh('find .git -name "*.tmp*"')).toBe('');
});

test('a repository that is deleted is not made again, and its parent is not written', async () => {
  const outer = makeRepo();
  outer.sh('git init -q inner');
  const session = await startSession({ options: { repoPath: outer.path('inner') } }, { shadow: true });
  await session.tick();
  outer.sh('rm -rf inner/.git; echo x > inner/g');
  await expect(session.tick()).rejects.toThrow('is gone');
  expect([outer.has('inner/.git'), outer.ids()]).toEqual([false, []]);
});

test("git's automatic maintenance runs, after the checkpoint", async () => {
  const repo = makeRepo();
  // Files that git changes as it stores them are stored loose.
  repo.sh('git config gc.auto 1; git config gc.autoDetach false; echo "* ident" > .git/info/attributes');
  const session = await startSession(repo, { shadow: true });
  for (let index = 0; index < 1000; index++) repo.write(`d/${index}`, `${index}`);
  await nextTick(session);
  await eventually(() => expect(repo.git('count-objects', '-v')).toMatch(/^count: 0\n/));
  await session.stop();
  expect([repo.files('gitbak/shadow/1').length, repo.fsck()]).toEqual([1001, '']);
});

test.each([
  [true, ['shadow/2', 'shadow/3', 'shadow/4', 'shadow/5']],
  [false, ['shadow/1', 'shadow/2', 'shadow/3', 'shadow/4', 'shadow/5']],
])('with prune: %s, a session applies retention daily', async (prune, ids) => {
  const repo = makeRepo();
  const session = await startSession(repo, { shadow: true, prune });
  for (const days of [0, 0, 1, 1, 1]) {
    repo.sh('echo more >> f');
    session.clock.time += days * DAY;
    await nextTick(session, days ? 15_000 : 5 * MINUTE);
  }
  await session.stop();
  expect(repo.ids()).toEqual(ids);
});
