// A plain folder that becomes a repository, as when a project generator ends with `git init`.

import { describe, expect, test } from 'vitest';
import { diff, log, now, prune, revert, status, undo } from '../../src/index.js';
import { gitbak } from '../helpers/command.js';
import { history } from '../helpers/history.js';
import { makeRepo, Repo } from '../helpers/repo.js';
import { startSession } from '../helpers/session.js';
import { saveWithVault } from '../helpers/vault.js';

const FILES = 'mkdir app; seq 30 > app/a; seq 50 80 > m; echo kept > app/k';
const init = (flags = '') => `git init -q ${flags} app; git -C app add .; git -C app commit -qm first`;
const edit = (line) => `sed -i 's/^${line}$/${line}x/' app/a`;
const filesOf = (repo) => repo.disk().replaceAll(/^\.\/app\/\.git.*\n/gm, '');
const out = (repo, when, options = {}) => revert({ ...repo.options, when, ...options });

describe('the step that makes it one', () => {
  const STEP = `${edit(2)}; echo new > app/new; echo two > f`;

  test.each([
    ['committed there', `${STEP}; ${init()}`],
    ['uncommitted there', `${init()}; ${STEP}`],
    ['in a repository with no commit', `git init -q app; ${STEP}`],
  ])('shows what changed on disk, %s, and revert takes that out', async (_name, script) => {
    const { repo } = await history([FILES], script);
    const changed = ['f', 'app/a', 'app/new'];
    expect((await diff({ ...repo.options, from: '1' })).files.map(({ path }) => path)).toEqual(changed);
    await now(repo.options);
    expect((await log(repo.options))[0].files).toMatchObject(changed.map((path) => ({ path, added: 1 })));
    const { stdout } = await gitbak(repo, 'diff', '1', '2');
    expect([stdout.includes('+2x'), stdout.includes('deleted file')]).toEqual([true, false]);
    const before = filesOf(repo);
    expect(await out(repo, '2')).toMatchObject({ written: ['f', 'app/a'], removed: ['app/new'], blocked: [] });
    expect((await diff({ ...repo.options, from: '1' })).files).toEqual([]);
    await undo(repo.options);
    expect([filesOf(repo), new Repo(repo.path('app')).fsck()]).toEqual([before, '']);
  });

  test('has lost a file only if that is gone from the disk', async () => {
    const { repo } = await history([FILES, `rm app/k m; cp app/a copy; ${init()}`]);
    expect(await log({ ...repo.options, deleted: true })).toMatchObject([{ id: 'shadow/1', deleted: ['m', 'app/k'] }]);
    expect(await log({ ...repo.options, paths: ['copy'] })).toMatchObject([{ id: 'shadow/2' }]);
    expect((await prune({ ...repo.options, keep: 1, dryRun: true })).removed).toEqual([]);
  });

  test('is no edit if a switch has brought the submodule', async () => {
    const allowed = 'git -c protocol.file.allow=always submodule -q';
    const { repo } = await history([
      `git switch -qc split; ${allowed} add ${makeRepo().root} app; git commit -qm split
        git switch -q main; rm -rf app; ${FILES}; git add .; git commit -qm plain; echo 1 > notes`,
      `git switch -q split; ${allowed} update --init; echo 2 > notes`,
    ]);
    expect(await out(repo, '2')).toMatchObject({ removed: ['notes'], written: [] });
  });

  test('shows its edits where the work tree stops tracking the folder, and makes it a submodule', async () => {
    const untrack = `git rm -rq --cached app; git commit -qm untrack; ${init()}`;
    const { repo } = await history([`${FILES}; git add .; git commit -qm app; echo two > f`, `${untrack}; ${edit(2)}`]);
    expect((await log(repo.options))[0].files).toMatchObject([{ path: 'app/a', added: 1 }]);
    repo.sh('git -c protocol.file.allow=always submodule -q add ./app app');
    expect((await gitbak(repo, 'diff', '1')).stdout).not.toContain('deleted file');
  });

  test.each([
    ['its folder was renamed', 'mv app web', { written: ['web/a'], blocked: [] }],
    ['its git directory has gone', 'rm -rf app/.git app/k', { written: [], blocked: [{ path: 'app' }] }],
  ])('brings back no file as deleted after %s', async (_name, later, outcome) => {
    const { repo } = await history([FILES, `git init -q app; ${edit(2)}`, later]);
    expect(await out(repo, '2')).toMatchObject({ ...outcome, removed: [] });
  });

  test('follows a folder in it that becomes a repository too', async () => {
    const { repo } = await history([
      `${FILES}; mkdir app/in; seq 9 > app/in/z`,
      'git init -q app; git init -q app/in; echo 10 >> app/in/z',
    ]);
    expect((await log(repo.options))[0].files).toMatchObject([{ path: 'app/in/z', added: 1, removed: 0 }]);
    expect(await out(repo, '2')).toMatchObject({ written: ['app/in/z'], blocked: [] });
  });

  test('is taken out of more files than are stored one by one, whatever their names', async () => {
    const each = (line) => `for name in $(seq 500) $'caf\\xe9'; do echo "$name ${line}" > app/f$name; done`;
    const { repo } = await history([`mkdir app; ${each('old')}`, `git init -q app; ${each('new')}`]);
    expect([(await out(repo, '2')).written.length, repo.read('app/f500')]).toEqual([501, '500 old\n']);
  });

  test('leaves the line ends of a file that it did not touch', async () => {
    const { repo } = await history([`${FILES}; echo '* text=auto' > .gitattributes; printf 'a\\r\\n' > app/w`, init()]);
    expect((await out(repo, '2')).written).toEqual([]);
  });

  test('keeps a private file out of the new clone, though the first save is made in there', async () => {
    const repo = makeRepo();
    repo.sh(`${FILES}; echo secret > app/notes`);
    await saveWithVault(repo, { private: ['notes'] });
    repo.sh('git init -q app');
    const app = new Repo(repo.path('app'));
    await now(app.options);
    expect([app.holds('secret\n'), (await gitbak(app, 'show', '1:notes')).stdout]).toEqual([false, 'secret\n']);
  });

  test('does not make a file that was ignored or private look new', async () => {
    const repo = makeRepo();
    repo.sh(`${FILES}; echo '*.log' > .gitignore; echo mine > app/x.log; echo secret > app/.env`);
    await saveWithVault(repo, { private: ['.env'] });
    repo.sh('git init -q app; echo other > app/.env');
    await now(repo.options);
    expect(await out(repo, '2')).toMatchObject({
      written: [],
      removed: [],
      blocked: [{ path: 'app/x.log', detail: 'it was ignored then' }, { path: 'app/.env' }],
    });
    expect(new Repo(repo.path('app')).holds('secret\n')).toBe(false);
  });
});

test('the checkpoint that takes the last of its files off the branch also saves the repository', async () => {
  const repo = makeRepo();
  repo.sh(`${FILES}; git add .; git commit -qm app; ${init()}`);
  const session = await startSession(repo, {});
  repo.sh('rm app/a app/k');
  await session.tick();
  expect((await status(repo.options)).unsaved).toEqual([]);
});

describe('revert of an earlier change', () => {
  test.each([
    ['is untracked', init()],
    ['has another hash', init('--object-format=sha256')],
    ['is a submodule', `${init()}; git -c protocol.file.allow=always submodule -q add ./app app`],
  ])('works in a folder that %s, and keeps later edits', async (_name, script) => {
    const { repo } = await history(
      [FILES, `${edit(2)}; rm app/k; echo new | tee f > app/made`],
      `${script}; ${edit(20)}`,
    );
    const before = filesOf(repo);
    expect(await out(repo, '2')).toMatchObject({
      written: ['f', 'app/a', 'app/k'],
      removed: ['app/made'],
      blocked: [],
    });
    expect(repo.sh('grep x app/a; cat app/k')).toBe('20x\nkept');
    await undo(repo.options);
    expect([filesOf(repo), repo.fsck(), new Repo(repo.path('app')).fsck()]).toEqual([before, '', '']);
  });

  test.each([
    ['an edit, and the file has a copy outside', 'echo 31 >> app/a', 'cp app/a copy', ['app/a'], []],
    ['a new file whose name is not UTF-8', "echo z > app/$'\\xe9'", 'true', [], [expect.stringContaining('app/')]],
    ['a new mode', 'chmod +x app/a', 'true', ['app/a'], []],
    ['a move into it', 'mv m app/m', 'true', ['m'], ['app/m']],
    ['a move out of it', 'mv app/a a', 'true', ['app/a'], ['a']],
    ['an edit, and a later move in it', edit(2), 'mv app/a app/b', ['app/b'], []],
  ])('takes out %s', async (_name, change, later, written, removed) => {
    const { repo } = await history([FILES, change], `${init()}; ${later}`);
    expect(await out(repo, '2')).toMatchObject({ written, removed, blocked: [] });
  });

  test('stops at a conflict there', async () => {
    const { repo } = await history([FILES, `${edit(2)}; echo two > f`], `${init()}; ${edit('2x')}`);
    await expect(out(repo, '2')).rejects.toThrow('in "app/a"; nothing was changed');
  });

  test("writes through the work tree's filters", async () => {
    const filter = "git config filter.r.clean 'tr a b'; git config filter.r.smudge 'tr b a'";
    const { repo } = await history(
      [`${filter}; echo 'app/k filter=r' > .gitattributes; ${FILES}; echo a > app/k`, 'echo aa > app/k'],
      init(),
    );
    await out(repo, '2');
    expect(repo.read('app/k')).toBe('a\n');
  });

  test('names a private file there, and leaves it', async () => {
    const repo = makeRepo();
    for (const step of [`${FILES}; echo secret > app/.env`, `${edit(2)}; echo other > app/.env`]) {
      repo.sh(step);
      await saveWithVault(repo, { private: ['.env'] });
    }
    repo.sh('git init -q app');
    expect(await out(repo, '2')).toMatchObject({ written: ['app/a'], blocked: [{ path: 'app/.env' }] });
  });

  test('names the files of a repository that gitbak does not cover, and leaves them', async () => {
    const { repo } = await history([FILES, `${edit(2)}; chmod +x app/k; echo two > f`], `${init()}; cp app/a copy`);
    const { written, blocked } = await out(repo, '2', { nested: false });
    expect([written, blocked.map(({ path }) => path).sort()]).toEqual([['f'], ['app/a', 'app/k']]);
    expect(repo.sh('git -C app status --porcelain')).toBe('');
  });
});
