import { describe, expect, test } from 'vitest';
import { check, diff, log, now, prune, restore, revert, status, undo } from '../../src/index.js';
import { eventually, gate, gitbak, isSaved, json, start, stopBackgroundAfterTest } from '../helpers/command.js';
import { history } from '../helpers/history.js';
import { folder, makeRepo, Repo } from '../helpers/repo.js';
import { createSession, MINUTE } from '../helpers/session.js';
import { saveWithVault } from '../helpers/vault.js';

/** A submodule `sub` that has a submodule `deep`, and a repository `tool` that git does not track. */
function project() {
  const [repo, middle] = [makeRepo(), makeRepo()];
  const add = (url, name) =>
    `git -c protocol.file.allow=always submodule -q add ${url} ${name}; git commit -qm ${name}`;
  middle.sh(add(makeRepo().root, 'deep'));
  repo.sh(
    `${add(middle.root, 'sub')}; git -c protocol.file.allow=always submodule -q update --init --recursive; git clone -q sub/deep tool`,
  );
  const [sub, deep, tool] = ['sub', 'sub/deep', 'tool'].map((path) => new Repo(repo.path(path)));
  const files = () => repo.sh('find . -name .git -prune -o -type f -exec cksum {} + | sort');
  const gitState = () => [sub, deep, tool].map((each) => each.sh('git rev-parse HEAD; git ls-files -s'));
  return { repo, sub, deep, tool, files, gitState };
}

test('now, status, diff, restore and undo treat the project as one, and leave HEADs and indexes alone', async () => {
  const { repo, deep, tool, files, gitState } = project();
  repo.sh('echo good | tee sub/deep/f tool/new; echo A=1 > sub/deep/.env');
  expect((await status(repo.options)).unsaved).toEqual(['sub/deep/f', 'tool/new']);
  const { checkpoint, skipped } = await now(repo.options);
  expect([checkpoint.id, deep.holds('good\n'), tool.holds('good\n'), skipped.map(({ path }) => path)]).toEqual([
    'shadow/1',
    true,
    true,
    ['sub/deep/.env'],
  ]);
  expect([(await now(repo.options)).checkpoint, (await status(repo.options)).unsaved]).toEqual([null, []]);
  const good = files();

  repo.sh('echo broken | tee f sub/f sub/deep/f; rm tool/new; git -C sub commit -qam moved');
  const [broken, before] = [files(), gitState()];
  const { files: changed, patch } = await diff(repo.options);
  expect([changed.map(({ path }) => path), patch]).toEqual([
    ['f', 'sub', 'sub/f', 'sub/deep/f', 'tool/new'],
    expect.stringContaining('+++ b/sub/deep/f'),
  ]);
  expect(await restore({ ...repo.options, when: '1' })).toMatchObject({
    written: ['f', 'sub/f', 'sub/deep/f', 'tool/new'],
    blocked: [],
    commits: [{ subject: 'moved' }],
  });
  expect([files(), gitState()]).toEqual([good, before]);
  await undo(repo.options);
  expect(files()).toBe(broken);
  await undo(repo.options);
  expect(files()).toBe(good);
});

test('a path inside one is restored alone, also to a time when it was clean', async () => {
  const { repo } = project();
  const session = createSession(repo, { shadow: true });
  await session.tick();
  const when = new Date(session.clock.time + MINUTE).toISOString();
  session.clock.time += 2 * MINUTE;
  repo.sh('echo broken | tee f sub/f sub/deep/f');
  const { written } = await restore({ ...repo.options, clock: session.clock, when, paths: ['sub/deep/f'] });
  expect([written, repo.sh('cat f sub/f sub/deep/f')]).toEqual([['sub/deep/f'], 'broken\nbroken\none']);
});

test('retention keeps what the checkpoints around it refer to', async () => {
  const { repo, tool } = project();
  for (const label of ['keep', undefined, undefined]) {
    tool.sh('echo more >> f');
    await now({ ...repo.options, label });
  }
  await prune({ ...tool.options, keepLast: 0 });
  expect(tool.ids()).toHaveLength(3);
  for (const each of [repo, tool]) await prune({ ...each.options, keepLast: 0 });
  expect(tool.ids()).toEqual(['shadow/1', 'shadow/3']);
});

test('one that cannot be covered, or is gone, is named, and the rest goes on', async () => {
  const { repo } = project();
  repo.sh('echo good | tee f tool/f');
  await now(repo.options);
  repo.sh('echo junk > tool/.git/index; echo broken > f');
  expect((await now(repo.options)).skipped).toMatchObject([
    { path: 'tool', detail: expect.stringContaining('cannot be covered') },
  ]);
  repo.sh('rm -rf tool');
  expect(await restore({ ...repo.options, when: '1' })).toMatchObject({ written: ['f'], blocked: [{ path: 'tool' }] });
});

test('a session watches them at any depth, as they come, and records each change', async () => {
  const { repo, deep } = project();
  stopBackgroundAfterTest();
  await gitbak(repo, 'start', '--settle', '20ms');
  await isSaved(deep, 'watched');
  await eventually(async () =>
    expect((await json(repo, 'log'))[0].nested[0]).toMatchObject({ path: 'sub', id: 'shadow/1' }),
  );
  repo.sh('git init -q ~/later; mv ~/later later');
  const later = new Repo(repo.path('later'));
  for (const text of ['first', 'second']) await isSaved(later, text);
  expect(await gitbak(repo, 'stop')).toMatchObject({ code: 0, stderr: '' });
  expect((await json(deep, 'status')).pid).toBeNull();
});

test.each(['start', 'exec'])(
  '%s covers linked work trees as they come and go, also under an ignored folder',
  async (command) => {
    const [repo, agent] = [makeRepo(), gate()];
    stopBackgroundAfterTest();
    repo.sh('echo .agent/ > .git/info/exclude');
    const run = start(repo, [
      command,
      '--watch',
      '--settle',
      '20ms',
      ...(command === 'exec' ? ['--', 'sh', '-c', agent.script] : []),
    ]);
    await (command === 'exec' ? agent.reached() : run.exited);
    for (const path of ['.agent/task', 'plain']) {
      repo.git('worktree', 'add', '-q', path);
      const task = new Repo(repo.path(path));
      await isSaved(task, `work in ${path}`);
      await eventually(async () =>
        expect(await json(repo, 'status')).toMatchObject({
          workTrees: [{ root: task.root, running: true }],
          skipped: [],
        }),
      );
      repo.git('worktree', 'remove', '--force', path);
    }
    await isSaved(repo, 'still');
    agent.open();
    expect([(await run.exited).code, repo.sh('ls .git/worktrees 2>/dev/null || true')]).toEqual([0, '']);
  },
);

test('other sessions name them in status', async () => {
  const repo = makeRepo();
  repo.sh('git worktree add -q ~/side');
  expect((await gitbak(repo, 'status')).stdout).toMatch(
    /Work trees +".*side": not covered; to cover it, run: gitbak start/,
  );
});

test.each([
  ['another repository', 'rm -rf tool; git init -q tool; echo other > tool/f'],
  ['a plain folder', 'rm -rf tool/.git; echo other > tool/f'],
])('what has since become %s is left as it is, and named', async (_name, script) => {
  const { repo } = project();
  repo.write('tool/f', 'first');
  await now(repo.options);
  repo.sh(script);
  await now(repo.options);
  repo.write('tool/f', 'present');
  expect([await restore({ ...repo.options, when: '1' }), repo.read('tool/f')]).toMatchObject([
    { written: [], removed: [], blocked: [{ path: 'tool' }] },
    'present',
  ]);
});

describe('a repository whose folder was renamed', () => {
  /** Checkpoint 1 finds it clean, and 2 and 3 each hold an edit. */
  async function renamed(name, script) {
    const { repo } = project();
    for (const step of ['echo outer > f', `echo second > ${name}/f`, `echo third > ${name}/f`]) {
      repo.sh(step);
      await now(repo.options);
    }
    repo.sh(script);
    return repo;
  }

  test.each([
    ['tool', 'mv tool new'],
    ['tool', 'mv tool new; git init -q tool; echo other > tool/f'],
    ['sub', 'git mv sub new'],
  ])('keeps the history of %s after: %s', async (old, script) => {
    const repo = await renamed(old, script);
    await now(repo.options);
    const entries = await log({ ...repo.options, paths: ['new/f'] });
    expect(entries.map(({ number, files }) => [number, files[0].path])).toEqual([
      [3, 'new/f'],
      [2, 'new/f'],
    ]);
    await restore({ ...repo.options, paths: ['new/f'] });
    expect(repo.read('new/f')).toBe('second\n');
    const { damaged, incomplete } = await check(repo.options);
    expect([damaged, incomplete]).toEqual([[], undefined]);
  });

  test.each([
    ['tool', 'mv tool new'],
    ['sub', 'git mv sub new'],
  ])('is read under its old name %s, and no file is restored under that', async (old, script) => {
    const repo = await renamed(old, script);
    await now(repo.options);
    const listed = await gitbak(repo, 'log', `${old}/f`);
    expect(listed.stdout).toMatch(/#3 .* new\/f\n.*#2 .* new\/f/);
    expect(listed.stderr).toContain(`"${old}/f" is called "new/f" now`);
    expect((await gitbak(repo, 'show', `2:${old}/f`)).stdout).toBe('second\n');
    await expect(restore({ ...repo.options, when: '2', paths: [`${old}/f`] })).rejects.toThrow('"new/f" now');
    expect([repo.read('new/f'), repo.has(old)]).toEqual(['third\n', false]);
  });

  test('does not take its old name from files that were there later', async () => {
    const repo = await renamed('tool', 'mv tool new');
    for (const step of ['mkdir tool; echo plain > tool/f', 'rm -r tool']) {
      repo.sh(step);
      await now(repo.options);
    }
    await restore({ ...repo.options, paths: ['tool/f'] });
    expect([repo.read('tool/f'), repo.read('new/f')]).toEqual(['plain\n', 'third\n']);
  });

  test('is restored where it is now, also before the next checkpoint, and a whole copy has the old name', async () => {
    const [repo, to, warnings] = [await renamed('tool', 'mv tool new'), folder(), []];
    await restore({ ...repo.options, when: '2', to });
    expect([new Repo(to).read('tool/f'), new Repo(to).has('new')]).toEqual(['second\n', false]);
    const result = await restore({ ...repo.options, when: '2', onWarning: ({ message }) => warnings.push(message) });
    expect([result, warnings]).toMatchObject([
      { written: ['new/f'], blocked: [] },
      [expect.stringMatching(/"new".*"tool"/)],
    ]);
  });

  test('is not mistaken for a copy of it, nor for another with checkpoints of the same numbers', async () => {
    const repo = await renamed('tool', 'cp -a tool copy; git init -q other');
    for (const text of ['a', 'b']) {
      repo.write('other/f', text);
      await now(repo.options);
    }
    expect(await log({ ...repo.options, paths: ['copy/f'] })).toEqual([]);
    repo.sh('rm -rf tool copy');
    expect(await restore({ ...repo.options, when: '2' })).toMatchObject({ written: [], blocked: [{ path: 'tool' }] });
  });
});

describe('a folder that has since become a repository', () => {
  const FILES = 'mkdir -p lib/d; echo a > lib/a; echo b > lib/d/b; echo c > lib/c; chmod +x lib/c; ln -s a lib/link';
  const EDITS = 'echo unsaved > lib/a; rm -r lib/d lib/link; chmod -x lib/c; echo new > lib/new';
  const init = (flags = '') => `git init -q ${flags} lib; git -C lib add .; git -C lib commit -qm start`;
  const filesOf = (repo) => repo.disk().replaceAll(/^\.\/lib\/\.git.*\n/gm, '');

  test.each([
    ['is untracked', init()],
    ['has another hash', init('--object-format=sha256')],
    ['is a gitlink', `${init()}; git add lib`],
    ['holds files that the work tree still tracks', `git add lib; git commit -qm lib; ${init()}`],
  ])('and %s is restored in place, and undo gives all back', async (_name, script) => {
    const { repo, back } = await history([FILES]);
    const [lib, then] = [new Repo(repo.path('lib')), filesOf(repo)];
    repo.sh(`${script}; ${EDITS}`);
    const gitState = () => lib.sh('git rev-parse HEAD; git ls-files -s');
    const [edited, before] = [filesOf(repo), gitState()];
    const result = await back('1');
    expect([result, filesOf(repo), gitState()]).toMatchObject([{ blocked: [], uncovered: [] }, then, before]);
    expect(repo.sh('git log --all -p; git -C lib log --all -p')).toContain('+unsaved');
    expect((await back('1')).written).toEqual([]);
    await undo(repo.options);
    expect([filesOf(repo), repo.fsck(), lib.fsck()]).toEqual([edited, '', '']);
    await back('1');
    await back(result.before);
    expect(filesOf(repo)).toBe(edited);
  });

  test('is restored together with a repository that it held all along', async () => {
    const { repo, back } = await history(
      [`${FILES}; git init -q lib/old; echo one > lib/old/f`],
      'git init -q lib; echo two | tee lib/a lib/old/f',
    );
    expect(await back('1')).toMatchObject({ written: ['lib/a', 'lib/old/f'], blocked: [], uncovered: [] });
    await undo(repo.options);
    expect(repo.sh('cat lib/a lib/old/f')).toBe('two\ntwo');
  });

  test('gives back one path, or the hunks that are picked', async () => {
    const { repo, back } = await history([FILES], `${init()}; ${EDITS}`);
    expect(await restore({ ...repo.options, paths: ['lib/d/b'] })).toMatchObject({ written: ['lib/d/b'], removed: [] });
    await back('1', { pick: ({ path }) => path === 'lib/a' });
    expect([repo.read('lib/a'), repo.has('lib/new')]).toEqual(['a\n', true]);
  });

  test("gets its files through the work tree's filters", async () => {
    const filter = "git config filter.r.clean 'tr a b'; git config filter.r.smudge 'tr b a'";
    const { repo, back } = await history(
      [`${filter}; echo 'lib/a filter=r' > .gitattributes; ${FILES}`],
      `${init()}; ${EDITS}`,
    );
    await back('1');
    expect(repo.read('lib/a')).toBe('a\n');
  });

  test('keeps what it does not save, and what the checkpoint left out', async () => {
    const { repo, back } = await history(
      [`${FILES}; echo '*.log' > .gitignore; echo mine > lib/x.log`],
      'git init -q lib; echo a > lib/.git/info/exclude; echo ignored > lib/a',
    );
    expect(await back('1')).toMatchObject({
      written: [],
      removed: [],
      blocked: [{ path: 'lib/x.log', detail: 'it was ignored then' }, { path: 'lib/a' }],
    });
    expect(repo.read('lib/a')).toBe('ignored\n');
  });

  test('gets no private file, which its clone must not hold', async () => {
    const repo = makeRepo();
    repo.sh(`${FILES}; echo secret > lib/.env`);
    await saveWithVault(repo, { private: ['.env'] });
    repo.sh('git init -q lib');
    expect(await restore({ ...repo.options, when: '1' })).toMatchObject({ written: [], blocked: [] });
    repo.sh('rm lib/.env');
    expect(await restore({ ...repo.options, when: '1' })).toMatchObject({
      written: [],
      blocked: [{ path: 'lib/.env' }],
    });
  });

  test('is left as it is if gitbak does not save it', async () => {
    const { repo, back } = await history([FILES], `${init()}; echo unsaved > lib/a; rm lib/c`);
    expect([(await back('1', { nested: false })).written, repo.read('lib/a')]).toEqual([[], 'unsaved\n']);
  });
});

test.each(['stop', 'start --settle 20ms'])(
  'the project still follows a submodule after gitbak %s there',
  async (line) => {
    const { repo, sub } = project();
    stopBackgroundAfterTest();
    await gitbak(repo, 'start', '--settle', '20ms');
    expect((await gitbak(sub, ...line.split(' '))).code).toBe(0);
    for (const text of ['first', 'second']) {
      sub.write('f', text);
      await eventually(async () => expect((await gitbak(repo, 'show', 'last:sub/f')).stdout).toBe(text));
    }
  },
);

test('with nested off, a revert names the repositories whose part it leaves', async () => {
  const { repo } = project();
  await now(repo.options);
  repo.sh('echo two | tee f tool/f');
  await now(repo.options);
  const { written, uncovered } = await revert({ ...repo.options, when: '2', nested: false });
  expect([written, uncovered.map(({ path }) => path)]).toEqual([['f'], ['tool']]);
});

test("a file's history has the commits made inside since the last checkpoint, in order, and no unsaved edit", async () => {
  const { repo, tool } = project();
  tool.write('draft', 'first\n');
  await now(repo.options);
  tool.sh('echo second > draft; git add draft; git commit -qm add; git rm -q draft; git commit -qm remove');
  tool.write('draft', 'unsaved\n');
  const { stdout } = await gitbak(repo, 'log', 'tool/draft');
  expect(stdout.match(/"remove"|"add"|#1|[+]\d -\d/g).join()).toBe('"remove",+0 -1,"add",+1 -1,#1,+1 -0');
});

test("a file's history is given though the present files cannot be read", async () => {
  const { repo, tool } = project();
  repo.write('f', 'two\n');
  await now(repo.options);
  tool.sh('git commit -q --allow-empty -m later');
  repo.write('.git/index', 'junk');
  expect(await gitbak(repo, 'log', 'f')).toMatchObject({ code: 0, stdout: expect.stringContaining('#1') });
});

test('status answers though a newer gitbak wrote the history of a repository inside', async () => {
  const { repo, tool } = project();
  tool.write('f', 'two\n');
  await now(repo.options);
  tool.sh(`echo '{"format":99,"kind":"seen"}' >> .git/gitbak/history.jsonl`);
  expect((await status(repo.options)).checkpoints).toBe(1);
});
