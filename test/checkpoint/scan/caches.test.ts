// A file's times stand in for its content. These are the edits that leave the times as they were.
import { lstatSync } from 'node:fs';
import { expect, test, vi } from 'vitest';
import { createExecutor } from '../../../src/index.js';
import { makeRepo } from '../../helpers/repo.js';
import { startSession } from '../../helpers/session.js';

vi.mock('node:fs', async (original) => {
  const fs = await original();
  return { ...fs, lstatSync: vi.fn(fs.lstatSync) };
});

/** From now on the file keeps one status, with this change time, whatever is written to it. */
async function freeze(repo, name, ctimeNs) {
  const real = (await vi.importActual('node:fs')).lstatSync;
  const frozen = real(repo.path(name), { bigint: true });
  if (ctimeNs) frozen.ctimeNs = ctimeNs;
  lstatSync.mockImplementation((path, options) => (String(path) === repo.path(name) ? frozen : real(path, options)));
}

test('a file that was read in the instant of its last write is read again, since a second write may share that', async () => {
  const repo = makeRepo();
  repo.write('g', 'first');
  // No earlier than the start of any scan.
  await freeze(repo, 'g', 2n ** 62n);
  const session = await startSession(repo, { shadow: true });
  repo.write('g', 'again');
  await session.tick();
  expect(repo.holds('again')).toBe(true);
});

test('the last checkpoint trusts no times', async () => {
  const repo = makeRepo();
  repo.write('g', 'first');
  await freeze(repo, 'g', 1n);
  const session = await startSession(repo, { shadow: true });
  repo.write('g', 'again');
  expect((await session.tick()).checkpoint).toBeNull();
  await session.stop();
  expect(repo.holds('again')).toBe(true);
});

test('nor the times that gitbak has put into the index', async () => {
  const repo = makeRepo();
  repo.sh('git config core.trustCtime false; echo first > g; touch -d 2020-01-01 g');
  const session = await startSession(repo);
  repo.sh('echo again > g; touch -d 2020-01-01 g');
  expect((await session.tick()).checkpoint).toBeNull();
  await session.stop();
  expect(repo.show('work', 'g')).toBe('again');
});

test('the index keeps the time at which git wrote it, by which git tells an edit in that same second', async () => {
  const repo = makeRepo();
  repo.write('f', 'two');
  const real = createExecutor();
  const executor = {
    async execute(request) {
      const result = await real.execute(request);
      if (request.args.includes('--index-info')) repo.sh(`touch -d @1600000000 ${request.env.GIT_INDEX_FILE}`);
      return result;
    },
  };
  repo.sh('touch -d @1600000000 f; git config core.trustCtime false');
  await startSession(repo, {}, { executor });
  repo.sh('printf six > f; touch -d @1600000000 f');
  expect([repo.show('work', 'f'), repo.git('status', '-s')]).toEqual(['two', ' M f']);
});
