import { statSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { now, restore, undo } from '../../src/index.js';
import { gitbak, hintOf, installPrograms } from '../helpers/command.js';
import { history } from '../helpers/history.js';
import { Repo } from '../helpers/repo.js';

describe('a path with no WHEN', () => {
  test.each([
    ['broken, and saved so', ['echo good > f', 'echo bad > f', 'echo 1 > g'], '', 'good'],
    ['deleted long ago', ['echo good > f', 'rm f', 'echo 1 > g'], '', 'good'],
    ['broken in the first checkpoint', ['echo bad > f'], '', 'one'],
    ['broken with no checkpoint at all', [], 'rm f', 'one'],
    ['committed since the checkpoint', ['echo old > f'], 'echo good > f; git commit -qam x; echo bad > f', 'good'],
    ['passed over by a commit', ['echo good > f'], 'touch g; git add g; git commit -qm x; echo bad > f', 'good'],
    [
      'committed and then removed',
      ['echo old > f'],
      'echo good > f; git commit -qam x; git rm -q f; git commit -qm y',
      'good',
    ],
    ['reset away', ['echo good > f'], 'git reset -q --hard', 'good'],
  ])('comes back when %s', async (_name, scripts, unsaved, expected) => {
    const { repo, back } = await history(scripts, unsaved);
    await back(undefined, { paths: ['f'] });
    expect(repo.read('f')).toBe(`${expected}\n`);
  });

  test('files that went at different times get a command that brings back each', async () => {
    const { repo, back } = await history(['echo 1 > a', 'rm a; echo 2 > b', 'rm b']);
    const { hint } = await back(undefined, { paths: ['a', 'b'] }).catch((error) => error);
    installPrograms();
    repo.sh(hintOf(hint).replaceAll(' -- ', ' --yes -- '));
    expect(repo.sh('cat a b')).toBe('1\n2');
    await expect(back(undefined, { paths: ['a'] })).rejects.toThrow('another version of "a"');
  });
});

test('a deleted path that is also a label is not taken for the checkpoint', async () => {
  const { repo } = await history(['mkdir docs; touch docs/x']);
  await now({ ...repo.options, label: 'docs' });
  repo.sh('rm -r docs; echo work > f');
  expect([(await gitbak(repo, 'restore', 'docs', '--yes')).code, repo.read('f')]).toEqual([2, 'work\n']);
});

describe('picking hunks', () => {
  const EDITED = "sed -i 's/^2$/b/; s/^5$/e/' n; printf '\\r\\nend' >> n; touch new";

  test('restores those that are picked, and undo reverses it', async () => {
    const { repo, back } = await history(['seq 9 > n'], EDITED);
    const [before, asked] = [repo.disk(), []];
    const pick = ({ path, kind, number, patch }) =>
      asked.push(`${path} ${kind} ${/^-.*/m.exec(patch) ?? ''}`) && number === 2;
    expect(await back('1', { pick })).toMatchObject({ written: ['n'], removed: [] });
    expect(asked).toEqual(['n lines -b', 'n lines -e', 'n lines -', 'new remove ']);
    expect(repo.read('n')).toBe('1\nb\n3\n4\n5\n6\n7\n8\n9\n\r\nend');
    await undo(repo.options);
    expect(repo.disk()).toBe(before);
  });

  test('leaves a file that was edited meanwhile', async () => {
    const { repo, back } = await history(['seq 9 > n'], EDITED);
    const pick = () => repo.sh('echo typed >> n') === '';
    expect((await back('1', { pick, paths: ['n'] })).blocked).toEqual([
      { path: 'n', detail: expect.stringContaining('has changed') },
    ]);
    expect(repo.read('n')).toContain('typed');
  });
});

test('a copy holds the whole project, overwrites nothing, and leaves the work tree alone', async () => {
  const { repo } = await history([]);
  repo.sh('echo A=1 > .env; ln -s f link; git init -q in; echo 1 > in/x');
  await now({ ...repo.options, private: ['.env'] });
  repo.sh('echo two > f; echo 2 > in/x');
  const [before, ids, copy] = [repo.userState(), repo.ids(), new Repo(`${process.env.HOME}/a/copy`)];
  const options = { ...repo.options, when: '1', to: copy.root };
  await restore({ ...options, dryRun: true });
  expect(copy.has('.')).toBe(false);
  await restore(options);
  expect([copy.sh('cat link .env in/x'), statSync(copy.path('.env')).mode & 0o777]).toEqual(['one\nA=1\n1', 0o600]);
  await expect(restore(options)).rejects.toThrow('overwrites nothing');
  expect([repo.userState(), repo.ids()]).toEqual([before, ids]);
});
