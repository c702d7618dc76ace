import { expect, test } from 'vitest';
import { diff, status } from '../../src/index.js';
import { history } from '../helpers/history.js';

test('status and diff see untracked files, and change nothing', async () => {
  const { repo } = await history(['head -c 50000 /dev/urandom > blob'], 'echo new > g; echo A=1 > .env');
  const before = [repo.userState(), repo.ids()];
  const state = await status(repo.options);
  expect(state).toMatchObject({
    running: false,
    pid: null,
    unsaved: ['g'],
    skipped: [{ path: '.env' }],
    checkpoints: 1,
  });
  expect(Math.floor(state.diskBytes / 10_000)).toBe(5);
  expect(await diff(repo.options)).toMatchObject({ files: [{ path: 'g' }], patch: expect.stringContaining('+new') });
  expect([repo.userState(), repo.ids()]).toEqual(before);
});
