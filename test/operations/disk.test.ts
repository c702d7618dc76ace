import { statfsSync } from 'node:fs';
import { expect, test, vi } from 'vitest';
import { now, prune, status } from '../../src/index.js';
import { eventually, gitbak, hintOf, installPrograms } from '../helpers/command.js';
import { makeRepo } from '../helpers/repo.js';
import { MINUTE, startSession } from '../helpers/session.js';
import { settle } from '../helpers/watch.js';

vi.mock('node:fs', async (original) => {
  const fs = await original();
  return { ...fs, statfsSync: vi.fn(fs.statfsSync) };
});

const MB = 1024 * 1024;
const fill = (name, megabytes) => `head -c ${megabytes * MB} /dev/urandom > ${name}`;
const touchUp = (name) => `head -c 8 /dev/urandom | dd of=${name} conv=notrunc status=none`;
const megabytesOf = (repo) => Number(repo.sh('du -sm .git | cut -f1'));

test('versions of a large file are packed by their bytes, with or without a session', async () => {
  const repo = makeRepo();
  repo.sh(fill('db', 7));
  for (const _ of [1, 2, 3, 4]) {
    repo.sh(touchUp('db'));
    await now(repo.options);
  }
  expect(megabytesOf(repo)).toBeLessThan(10);
  const session = await startSession(repo, { shadow: true });
  for (const _ of [1, 2, 3, 4]) {
    repo.sh(touchUp('db'));
    await session.tick();
  }
  await eventually(() => expect(megabytesOf(repo)).toBeLessThan(10));
  expect([repo.ids().length, repo.fsck()]).toEqual([8, '']);
});

test.each([{ shadow: true }, {}])(
  'in the mode %o, a large file that keeps changing is saved less often, and named',
  async (config) => {
    const repo = makeRepo();
    const session = await startSession(repo, { ...config, watch: true });
    const isCurrent = ({ commit }) => repo.git('rev-parse', `${commit}:db`) === repo.git('hash-object', 'db');
    const change = async () => {
      repo.sh(`truncate -s 5M db; ${touchUp('db')}; echo more >> f`);
      const checkpoint = await settle(repo, session);
      await eventually(() => expect(repo.has('.git/gitbak/work.lock')).toBe(false));
      return isCurrent(checkpoint);
    };
    expect([await change(), await change(), await change(), await change(), await change()]).toEqual([
      true,
      true,
      true,
      false,
      false,
    ]);
    expect([session.of('skipped'), (await status(repo.options)).skipped]).toMatchObject([
      [{ path: 'db', reason: 'changing' }],
      [{ path: 'db' }],
    ]);
    expect([isCurrent((await now(repo.options)).checkpoint), await change()]).toEqual([true, false]);

    await eventually(() => expect(session.clock.hasTimer(15_000)).toBe(true));
    const rested = session.next('checkpoint');
    session.clock.advance(30_000);
    expect([isCurrent(await rested), await change()]).toEqual([true, false]);
    await session.stop();
    expect(isCurrent(session.of('checkpoint').at(-1))).toBe(true);
  },
);

test('past --max-disk the oldest are thinned, protected ones stay, and the file is named', async () => {
  const repo = makeRepo();
  let said = '';
  for (const label of ['keep', '', '', '', '', '', '']) {
    repo.sh(fill('video', 1));
    said += (await gitbak(repo, 'now', '--max-disk', '4.5MB', ...(label ? ['-m', label] : []))).stderr;
  }
  repo.git('gc', '-q', '--prune=now');
  expect([repo.ids(), megabytesOf(repo), repo.fsck()]).toEqual([['shadow/1', 'shadow/6', 'shadow/7'], 4, '']);
  expect(said).toMatch(/passed --max-disk.*the oldest are thinned; the space goes to "video"/);
  expect((await gitbak(repo, 'status', '--max-disk', '4.5MB')).stdout).toContain('the space goes to "video" (3MB)');
});

test('while the clone is past --max-disk, routine saves put off large files and name them, until the space is back', async () => {
  const repo = makeRepo();
  installPrograms();
  for (const _ of [1, 2, 3, 4]) {
    repo.sh(fill('video', 1));
    await now(repo.options);
  }
  await prune({ ...repo.options, keepLast: 1 });
  const session = await startSession(repo, { shadow: true, maxDisk: 3.5 * MB });
  const change = async () => {
    repo.sh(`${fill('video', 1)}; echo more >> f`);
    await eventually(() => expect(session.clock.hasTimer(15_000)).toBe(true));
    const saved = session.next('checkpoint');
    session.clock.advance(5 * MINUTE);
    const { commit } = await saved;
    await session.gitbak.summary();
    return ['f', 'video'].map((name) => repo.git('rev-parse', `${commit}:${name}`) === repo.git('hash-object', name));
  };
  await eventually(async () => expect(await change()).toEqual([true, false]));
  const { skipped } = await status(repo.options);
  expect(skipped).toMatchObject([
    { path: 'video', detail: expect.stringMatching(/--max-disk.*git has yet to delete/) },
  ]);
  expect(session.of('skipped')).toMatchObject([{ path: 'video' }]);
  repo.sh(hintOf(skipped[0].hint));
  expect(await change()).toEqual([true, true]);
});

test('on a disk that runs low it warns once, names the large files, and saves the small ones', async () => {
  const repo = makeRepo();
  repo.sh(`${fill('tracked', 2)}; git add tracked; git commit -qm big`);
  const session = await startSession(repo, { shadow: true });
  statfsSync.mockReturnValue({ bsize: MB, blocks: 100, bavail: 6 });
  repo.sh(`${touchUp('tracked')}; ${fill('fits', 0.5)}; echo small > f`);
  for (const _ of [1, 2]) await session.tick();
  expect([repo.show('gitbak/shadow/1', 'f'), repo.files('gitbak/shadow/1')]).toEqual([
    'small',
    ['f', 'fits', 'tracked'],
  ]);
  expect([session.of('warning'), session.of('skipped')]).toMatchObject([
    [{ message: 'the disk is running low: 6MB is left' }],
    [{ path: 'tracked', reason: 'low-disk' }],
  ]);
  statfsSync.mockReset();
  expect((await session.tick()).checkpoint.tree).toBe(repo.wouldAdd());
});

test.each([{ shadow: true }, {}])(
  'in the mode %o, a file that is put off never goes back behind a commit',
  async (config) => {
    const repo = makeRepo();
    repo.sh(`${fill('db', 1)}; git add db`);
    const session = await startSession(repo, { ...config, stagedGraceMinutes: 0 });
    repo.sh(`${touchUp('db')}; git commit -qam mine; ${touchUp('db')}; echo two > f`);
    const committed = repo.git('rev-parse', 'HEAD:db');
    statfsSync.mockReturnValue({ bsize: MB, blocks: 100, bavail: 5 });
    const { checkpoint, skipped } = await session.tick().finally(() => statfsSync.mockReset());
    expect([repo.git('rev-parse', `${checkpoint.commit}:db`), skipped]).toMatchObject([committed, [{ path: 'db' }]]);
  },
);

test('a file that is put off never gets a version that git has deleted since', async () => {
  const repo = makeRepo();
  repo.sh(fill('db', 1));
  const session = await startSession(repo, { shadow: true });
  repo.sh('rm db; echo two > f');
  await session.tick();
  await prune({ ...repo.options, keepLast: 1 });
  repo.sh(`git gc -q --prune=now; ${fill('db', 1)}; echo three > f`);
  statfsSync.mockReturnValue({ bsize: MB, blocks: 100, bavail: 5 });
  await session.tick().finally(() => statfsSync.mockReset());
  expect([repo.files('gitbak/shadow/3'), repo.fsck()]).toEqual([['f'], '']);
});
