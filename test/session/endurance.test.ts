// What a session must outlast, or else tell of.
import { statfsSync } from 'node:fs';
import { expect, test, vi } from 'vitest';
import { createExecutor, now, status } from '../../src/index.js';
import { eventually } from '../helpers/command.js';
import { makeRepo } from '../helpers/repo.js';
import { startSession, verbOf } from '../helpers/session.js';
import { eventsDelivered, SETTLE_MS, settle } from '../helpers/watch.js';

vi.mock('node:fs', async (original) => {
  const fs = await original();
  return { ...fs, statfsSync: vi.fn(fs.statfsSync) };
});

const real = createExecutor();
const waitsFor = (session, ms) => eventually(() => expect(session.clock.hasTimer(ms)).toBe(true));

test.each([
  ['in place', 'echo $RANDOM >> dev.out'],
  ['by rename', 'echo $RANDOM > tmp$RANDOM; mv tmp* dev.out'],
])('a file that is written %s without rest delays no other, and is not saved at each write', async (_how, script) => {
  const repo = makeRepo();
  const session = await startSession(repo, { shadow: true, watch: true, prune: false });
  const churn = async (ms) => {
    for (let passed = 0; passed < ms; passed += 500) {
      repo.sh(script);
      await eventsDelivered(repo);
      session.clock.advance(500);
    }
  };
  await churn(2 * SETTLE_MS);
  repo.write('f', 'real edit');
  const saved = session.next('checkpoint');
  await churn(SETTLE_MS);
  expect([(await saved).number, repo.show('gitbak/shadow/1', 'f')]).toEqual([1, 'real edit']);
});

test('a HEAD that keeps moving is no error: the session looks again, tells of a long spell, and waits at its end', async () => {
  const repo = makeRepo();
  let moves = 0;
  const executor = {
    execute(request) {
      if (verbOf(request) === 'status' && moves-- > 0) repo.git('commit', '-q', '--allow-empty', '-m', 'step');
      return real.execute(request);
    },
  };
  const session = await startSession(repo, { shadow: true, maxRetries: 1, prune: false }, { executor });
  repo.write('f', 'during');
  moves = Number.POSITIVE_INFINITY;
  for (const ms of [5 * 60_000, 1000, 30_000]) {
    session.clock.advance(ms);
    await waitsFor(session, 1000);
  }
  expect([session.of('error'), session.of('warning')]).toMatchObject([
    [],
    [{ message: expect.stringContaining('keeps moving HEAD') }],
  ]);
  moves = 0;
  const saved = session.next('checkpoint');
  session.clock.advance(1000);
  expect([repo.show((await saved).commit, 'f'), (await status(repo.options)).lastError]).toEqual(['during', null]);

  repo.write('f', 'last');
  moves = 35;
  await session.stop();
  expect(repo.holds('last')).toBe(true);
});

test('a session outlasts a full disk, as it promises; a single command promises nothing', async () => {
  const repo = makeRepo();
  let isFull = false;
  const stderr = Buffer.from('fatal: unable to write loose object file: No space left on device');
  const executor = {
    execute: async (request) =>
      isFull && verbOf(request) === 'update-index'
        ? { stdout: Buffer.alloc(0), stderr, exitCode: 128, durationMs: 0 }
        : real.execute(request),
  };
  repo.write('f', 'two');
  isFull = true;
  await expect(now({ ...repo.options, executor })).rejects.toMatchObject({
    hint: expect.not.stringContaining('resumes'),
  });
  const session = await startSession(repo, { shadow: true, maxRetries: 1, intervalMinutes: 0.1 }, { executor });
  const tick = async (type) => {
    await waitsFor(session, 6000);
    const event = session.next(type);
    session.clock.advance(6000);
    return event;
  };
  await tick('error');
  expect(await tick('error')).toMatchObject({ streak: 3, hint: expect.stringContaining('resumes by itself') });
  isFull = false;
  expect(repo.show((await tick('checkpoint')).commit, 'f')).toBe('two');
});

test.each([
  ['deleted and made anew', 'rm -rf project; mv ../fresh project'],
  ['moved away with the folder above it', 'cd ..; mv home old; mkdir home; mv fresh home/project'],
])('a session watches the new folder when its own is %s', async (_how, script) => {
  const outer = makeRepo();
  outer.sh('mkdir home; git clone -q . home/project; git clone -q . fresh');
  const repo = new outer.constructor(outer.path('home/project'));
  const session = await startSession(repo, { shadow: true, watch: true, prune: false });
  outer.sh(`echo first > fresh/f; cd home; ${script}`);
  await eventsDelivered(repo);
  const saved = session.next('checkpoint');
  session.clock.advance(5000 + SETTLE_MS);
  expect(repo.show((await saved).commit, 'f')).toBe('first');
  await eventually(() => expect(repo.has('.git/gitbak/work.lock')).toBe(false));
  repo.write('f', 'second');
  expect(repo.show((await settle(repo, session)).commit, 'f')).toBe('second');
});

test.each([
  ['the work tree', ''],
  ['a folder in it', '/share'],
])('where %s is on a file system that loses events, a session says so and polls', async (_what, folder) => {
  const repo = makeRepo();
  repo.sh('mkdir share; echo one > share/s; git add .; git commit -qm s; ln share/s ~/elsewhere');
  statfsSync.mockImplementation((path) => ({
    type: String(path).replace(/\/$/, '') === repo.root + folder ? 0x01021997 : 0xef53,
  }));
  const session = await startSession(repo, { shadow: true, watch: true, prune: false });
  statfsSync.mockReset();
  expect(session.of('warning')).toMatchObject([
    { message: expect.stringMatching(/events go missing; polling every 10s/) },
  ]);
  repo.sh('echo unheard > ~/elsewhere');
  const saved = session.next('checkpoint');
  session.clock.advance(10_000);
  expect(repo.show((await saved).commit, 'share/s')).toBe('unheard');
});

test('a watching session names a folder as soon as git overlooks it for having lost its repository', async () => {
  const repo = makeRepo();
  repo.sh('git init -q inner; git -C inner commit -q --allow-empty -m i; git add inner 2>&1; git commit -qm link');
  const session = await startSession(repo, { shadow: true, watch: true, prune: false });
  repo.sh('rm -rf inner/.git; echo work > inner/w');
  await eventually(() => {
    session.clock.advance(SETTLE_MS);
    expect(session.of('skipped')).toMatchObject([{ path: 'inner' }]);
  });
  expect(session.clock.now() - Date.parse(session.of('started')[0].time)).toBeLessThan(5 * 60_000);
});
