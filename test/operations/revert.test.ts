import { expect, test } from 'vitest';
import { now, revert, undo } from '../../src/index.js';
import { history } from '../helpers/history.js';

const out = (repo, when, options = {}) => revert({ ...repo.options, when, ...options });
const edit = (line, name = 'n') => `sed -i 's/^${line}$/${line}x/' ${name}`;
const edited = (repo, name = 'n') => repo.sh(`grep x ${name} | xargs`);

test('takes one step or a range out, keeps later edits under a later name, and can be undone', async () => {
  const { repo } = await history(['seq 20 > n', edit(2), edit(6), edit(10), 'mv n m'], edit(14, 'm'));
  const before = repo.userState();
  expect(await out(repo, '3')).toMatchObject({ source: 'shadow/3', since: 'shadow/2', written: ['m'] });
  expect(edited(repo, 'm')).toBe('2x 10x 14x');
  await undo(repo.options);
  expect(repo.userState()).toBe(before);
  await out(repo, '2..4');
  expect([edited(repo, 'm'), repo.fsck()]).toEqual(['2x 14x', '']);
  await expect(out(repo, '4..2')).rejects.toThrow('from the older to the newer');
});

test('a conflict changes nothing, unless markers are asked for', async () => {
  const { repo } = await history([
    "printf '\\0a' > bin; echo 1 > g",
    "printf '\\0b' > bin; echo 2 > g; echo two > f; echo 1 > new",
    "printf '\\0c' > bin; echo 3 > g; echo 2 >> new",
  ]);
  const [before, ids] = [repo.userState(), repo.ids()];
  await expect(out(repo, '2')).rejects.toThrow('in "bin", "g", "new"; nothing was changed');
  expect([repo.userState(), repo.ids()]).toEqual([before, ids]);

  const { written, blocked, conflicts } = await out(repo, '2', { conflictMarkers: true });
  expect([written, blocked.map(({ path }) => path), conflicts]).toEqual([
    ['f', 'g'],
    ['bin', 'new'],
    ['bin', 'g', 'new'],
  ]);
  expect(repo.read('g')).toBe('<<<<<<< work tree\n3\n=======\n1\n>>>>>>> without shadow/2\n');
  await undo(repo.options);
  expect(repo.userState()).toBe(before);
  expect((await out(repo, '2', { paths: ['f'] })).written).toEqual(['f']);
});

test('what a switch brought stays, and so does a file that was only ignored before', async () => {
  const { repo } = await history([
    'echo data > .gitignore; echo rows > data',
    'git switch -qc side; echo side > s; git add s; git commit -qm side; echo two > f; : > .gitignore',
  ]);
  expect((await out(repo, '2')).blocked).toEqual([{ path: 'data', detail: 'it was ignored then' }]);
  expect(repo.sh('cat s f data')).toBe('side\none\nrows');
});

test('covers repositories inside and private files, and a conflict anywhere stops all of it', async () => {
  const { repo } = await history([]);
  for (const script of ['git init -q in; seq 9 | tee in/n > .env', `${edit(2, 'in/n .env')}; echo two > f`]) {
    repo.sh(script);
    await now({ ...repo.options, private: ['.env'], hidden: true });
  }
  repo.sh(`${edit(8, '.env')}; ${edit(3, 'in/n')}`);
  await expect(out(repo, '2')).rejects.toThrow('"in/n"');
  expect(repo.read('f')).toBe('two\n');
  repo.sh(`sed -i s/3x/3/ in/n; ${edit(8, 'in/n')}`);
  await out(repo, '2');
  expect([repo.read('f'), edited(repo, '.env'), edited(repo, 'in/n')]).toEqual(['one\n', '8x', '8x']);
  expect(repo.succeeds('git cat-file -e $(git hash-object .env | head -1)')).toBe(false);
});

test.each([
  ['under its new name alone', '', { paths: ['m'] }, 'n'],
  ['under its old name alone', '', { paths: ['n'] }, 'n'],
  ['whose old name is taken', 'echo n > .git/info/exclude; echo built > n', {}, 'm'],
  ['with a conflict', 'sed -i s/2x/2xx/ m', { conflictMarkers: true }, 'n'],
])('a file that was moved goes back whole, or stays: %s', async (_name, script, options, name) => {
  const { repo } = await history(['seq 20 > n', `mv n m; ${edit(2, 'm')}`], `${edit(9, 'm')}; ${script}`);
  await out(repo, '2', options);
  expect(repo.sh('grep -l 9x *')).toBe(name);
});

test.each(['ours', 'union'])('the merge driver %s hides no conflict', async (driver) => {
  const setUp = `echo 'n merge=${driver}' > .gitattributes; git config merge.ours.driver true; seq 20 > n`;
  const { repo } = await history([setUp, edit(2), edit(9)], edit(3));
  await expect(out(repo, '2')).rejects.toThrow('conflict');
  await out(repo, '3');
  expect(edited(repo)).toBe('2x 3x');
});

test('it names what it cannot see, and the commits whose changes it takes out', async () => {
  const setUp =
    "git config filter.s.clean cat; echo 'n filter=s' > .gitattributes; seq 20 > n; git add n; git commit -qm n";
  const { repo } = await history([
    `${setUp}; ${edit(2)}`,
    `${edit(9)}; git commit -qm pulled n; ${edit(15)}; echo two > f`,
  ]);
  repo.git('update-index', '--assume-unchanged', 'f');
  const warnings = [];
  const { blocked, commits } = await out(repo, '2', { onWarning: ({ message }) => warnings.push(message) });
  expect([blocked[0].path, commits[0].subject, warnings]).toEqual(['f', 'pulled', []]);
});
