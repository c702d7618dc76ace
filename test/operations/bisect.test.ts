import { readdirSync } from 'node:fs';
import { expect, test } from 'vitest';
import { bisect } from '../../src/index.js';
import { history } from '../helpers/history.js';

const STEPS = [1, 2, 3, 4, 5, 6].map((step) => `echo ${step} > f`);
const search = (repo, script, options = {}) =>
  bisect({ ...repo.options, command: 'sh', args: ['-c', script], quiet: true, ...options });
const leftovers = () => readdirSync(process.env.TMPDIR).filter((name) => name.startsWith('gitbak-bisect'));

test('finds the first bad checkpoint in a copy that has the dependencies, and cannot harm the real ones', async () => {
  const setUp = `printf 'deps\\ncache\\n' > .gitignore; mkdir deps; echo 4 > deps/limit; ln -s "$PWD/f" deps/own; truncate -s 20M deps/big`;
  const { repo } = await history([`${setUp}; echo 0 > cache; ${STEPS[0]}`, ...STEPS.slice(1)], 'echo unsaved > f');
  const [before, ids] = [repo.userState(), repo.ids()];
  const script = `[ "$(cat cache)" = 0 ] && [ ! -e left ] && ! git rev-parse || exit 200
    echo 1 | tee cache left deps/written; [ "$(cat deps/own)" -lt "$(cat deps/limit)" ]`;
  const { firstBad, lastGood, patch, tested } = await search(repo, script);
  expect([firstBad.id, lastGood, patch.includes('-3\n+4'), tested.length]).toEqual(['shadow/4', 'shadow/3', true, 3]);
  expect([repo.userState(), repo.ids(), leftovers()]).toEqual([before, ids, []]);
  await search(repo, 'touch deps/written; grep 1 f', { link: ['deps'], range: '1..2' });
  expect(repo.has('deps/written')).toBe(true);
});

test("follows git's exit codes, and claims nothing that it has not seen", async () => {
  const { repo } = await history(STEPS.slice(0, 4));
  expect((await search(repo, 'grep one f')).firstBad.id).toBe('shadow/1');
  expect(await search(repo, 'grep 3 f && exit 125; ! grep 4 f')).toMatchObject({
    firstBad: null,
    candidates: ['shadow/3', 'shadow/4'],
  });
  await expect(search(repo, 'true')).rejects.toThrow('passes at shadow/4');
  await expect(search(repo, 'exit 127')).rejects.toThrow('passed nowhere');
  await expect(search(repo, 'exit 128')).rejects.toThrow('stops the search');
  await expect(search(repo, '', { command: './missing' })).rejects.toThrow('could not be run');
  const stop = new AbortController();
  await expect(search(repo, 'false', { signal: stop.signal, onTested: () => stop.abort() })).rejects.toThrow(
    'broken off',
  );
  expect(leftovers()).toEqual([]);
});

test('names a commit that came between, and neither a saved link nor a file that is ignored now misleads it', async () => {
  const { repo } = await history(
    [
      'echo data > .gitignore; mkdir data; touch data/rows cfg; ln -s "$PWD/data" link',
      'echo two > f; git commit -qam breaks; rm cfg',
      'touch g',
    ],
    'echo cfg >> .gitignore; touch cfg',
  );
  const { firstBad, commits, files } = await search(repo, 'rm link/rows && test -e cfg');
  expect([firstBad.id, commits[0].subject, files.map(({ path }) => path), repo.has('data/rows')]).toEqual([
    'shadow/2',
    'breaks',
    ['cfg', 'f'],
    true,
  ]);
});
