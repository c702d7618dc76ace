import { expect, test } from 'vitest';
import { diff, now, status } from '../../src/index.js';
import { RecordingExecutor } from '../../src/testing.js';
import { history } from '../helpers/history.js';
import { makeRepo } from '../helpers/repo.js';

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

test('a file that core.ignorecase hides on a disk that tells case apart is named', async () => {
  const repo = makeRepo();
  repo.sh('git config core.ignorecase true; echo "*.log" > .gitignore; echo mine > F; touch A.LOG');
  expect((await status(repo.options)).skipped).toMatchObject([{ path: 'F', reason: 'unreadable' }]);
  repo.sh('git config core.ignorecase false');
  expect((await status(repo.options)).unsaved).toContain('F');
});

test('of many checkpoints, it reads the largest files once', async () => {
  const { repo } = await history(['head -c 50000 /dev/urandom > blob']);
  repo.sh(
    'for n in $(seq 2 201); do echo create refs/gitbak/shadow/$n refs/gitbak/shadow/1; done | git update-ref --stdin',
  );
  expect((await status(repo.options)).largestFiles).toEqual([]);
  for (const walks of [1, 0]) {
    const executor = new RecordingExecutor();
    const { largestFiles } = await status({ ...repo.options, executor, maxDisk: 100_000 });
    expect(largestFiles).toMatchObject([{ path: 'blob' }]);
    expect(executor.calls.filter(({ request }) => request.args.includes('--objects'))).toHaveLength(walks);
  }
});

test('the disk figure leaves out the history before the checkpoints', async () => {
  const repo = makeRepo();
  repo.sh('head -c 50000 /dev/urandom > old; git add old; git commit -qm old; git rm -q old; git commit -qm gone');
  repo.write('f', 'two');
  await now(repo.options);
  const sizes = repo.sh(
    `c=gitbak/shadow/1; printf '%s\\n' $c $c^{tree} $c:f | git cat-file --batch-check='%(objectsize:disk)'`,
  );
  expect((await status(repo.options)).diskBytes).toBe(sizes.split('\n').reduce((sum, size) => sum + Number(size), 0));
});
