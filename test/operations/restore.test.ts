import { expect, test } from 'vitest';
import { createExecutor, now, prune, restore, undo } from '../../src/index.js';
import { hintOf, installPrograms } from '../helpers/command.js';
import { history } from '../helpers/history.js';
import { makeRepo } from '../helpers/repo.js';
import { startSession, verbOf } from '../helpers/session.js';

test('unsaved edits are saved first, and undo brings them back', async () => {
  const { repo, back } = await history(['echo two > f'], 'echo unsaved > f; mkdir d; echo new > d/g');
  const disk = repo.disk();
  expect(await back('1')).toMatchObject({ before: 'shadow/2', written: ['f'], removed: ['d/g'] });
  expect([repo.read('f'), repo.has('d')]).toEqual(['two\n', false]);
  await prune({ ...repo.options, keepLast: 0 });
  await undo(repo.options);
  expect(repo.disk()).toBe(disk);
  await undo(repo.options);
  expect(repo.read('f')).toBe('two\n');
});

test('ignored, skipped and nested files are neither deleted nor overwritten, and those in the way are named', async () => {
  const { repo, back } = await history(
    [
      'mkdir sub link; for p in built big sub/x dir link/x hidden; do echo old > $p; done; git add hidden; git commit -qm h; echo older > hidden',
    ],
    `rm -r dir link; printf 'built\\n*.o\\nlink\\n' > .git/info/exclude; echo new > built; truncate -s 60M big; echo A=1 > .env
     git init -q sub; echo new > sub/x; mkdir dir; echo o > dir/a.o; ln -s ~ link; git update-index --skip-worktree hidden; echo mine > hidden`,
  );
  const disk = repo.disk();
  repo.write('f', 'changed');
  const { blocked, written } = await back('1', { nested: false });
  expect(blocked.map(({ path }) => path).sort()).toEqual(['big', 'built', 'dir', 'hidden', 'link/x', 'sub/x']);
  expect([written, repo.disk(), repo.succeeds('test -e ~/x')]).toEqual([['f'], disk, false]);
});

test("what a session's --exclude skipped is left alone after it has ended", async () => {
  const repo = makeRepo();
  repo.sh('echo two > f; echo mine > scratch');
  await (await startSession(repo, { exclude: ['scratch'] })).stop();
  repo.write('f', 'three');
  expect((await restore({ ...repo.options, when: '1' })).removed).toEqual([]);
});

test('going back to before an ignore rule leaves the files that it covers', async () => {
  const { repo, back } = await history(['echo two > f'], 'echo deps > .gitignore; mkdir deps; echo x > deps/x');
  const disk = repo.disk();
  await back('1');
  expect([repo.has('.gitignore'), repo.read('deps/x')]).toEqual([false, 'x\n']);
  await undo(repo.options);
  expect(repo.disk()).toBe(disk);
});

test('going back to before a real commit changes files, and not HEAD, branches or the index', async () => {
  const { repo, back } = await history(
    ['echo two > f'],
    'echo three > f; git commit -qam real; echo staged > g; git add g',
  );
  const state = () => repo.sh('git for-each-ref refs/heads; cat .git/HEAD; cksum .git/index');
  const before = state();
  await back('1');
  expect([repo.read('f'), repo.has('g'), state()]).toEqual(['two\n', false, before]);
});

test('undo gives back the very bytes, even through a filter that loses some', async () => {
  const { repo, back } = await history(
    ['echo two > f'],
    "git config filter.s.clean 'sed /^OUT/d'; echo 'f filter=s' > .git/info/attributes; printf 'code\\nOUT 42\\n' > f",
  );
  await back('1');
  await undo(repo.options);
  expect(repo.read('f')).toBe('code\nOUT 42\n');
});

test("files are written under the checkpoint's own attributes", async () => {
  const { repo, back } = await history(['echo two > f'], "echo 'f text eol=crlf' > .gitattributes; echo three > f");
  await back('1');
  expect(repo.read('f')).toBe('two\n');
});

test('a hidden edit is named, even if the checkpoint agrees with the index', async () => {
  const { back } = await history(['echo g > g'], 'git update-index --assume-unchanged f; echo mine > f');
  expect((await back('1')).blocked.map(({ path }) => path)).toEqual(['f']);
});

test('permissions are kept, and only the executable bit follows the checkpoint', async () => {
  const { repo, back } = await history(
    ['echo two > f; echo a > run; chmod +x run'],
    'echo three > f; chmod 600 f; chmod 640 run',
  );
  await back('1');
  expect(repo.sh('stat -c %a f run')).toBe('600\n750');
});

test.each([
  [
    'a missing object',
    'o=$(git rev-parse gitbak/shadow/1:z); rm -f .git/objects/$(echo $o | sed "s|..|&/|")',
    'is missing',
  ],
  ['a failing filter', "git config filter.x.smudge false; echo 'z filter=x' > .git/info/attributes", 'filter'],
])('%s is refused before any file is touched', async (_name, damage, message) => {
  const { repo, back } = await history(['echo old > a; echo older > z'], `echo new > a; echo new > z; ${damage}`);
  const disk = repo.disk();
  await expect(back('1')).rejects.toThrow(message);
  expect(repo.disk()).toBe(disk);
});

test('a checkpoint that names a place outside the work tree is refused', async () => {
  const { repo, back } = await history(
    [],
    `inner=$(echo "100644 blob $(git rev-parse :f)\tescaped" | git mktree); tree=$(echo "040000 tree $inner\t.." | git mktree)
     git update-ref refs/gitbak/far@shadow/1 $(git commit-tree $tree -m x)`,
  );
  await expect(back('far@shadow/1')).rejects.toThrow('not safe');
  expect([repo.has('../escaped'), repo.has('f')]).toEqual([false, true]);
});

test('a file that is written during the restore is left', async () => {
  const { repo, back } = await history(['echo two > f'], 'echo three > f');
  const real = createExecutor();
  const executor = {
    execute(request) {
      if (verbOf(request) === 'update-ref') repo.write('f', 'just now');
      return real.execute(request);
    },
  };
  expect([(await back('1', { executor })).blocked[0].path, repo.read('f')]).toEqual(['f', 'just now']);
});

test('by path, from a subfolder, and as a dry run', async () => {
  const { repo, back } = await history(
    ['mkdir -p d/e; echo 1 > d/x; echo 1 > d/e/y; echo 1 > d.txt'],
    'rm d/e/y; echo 2 | tee d/x d/e/new d.txt',
  );
  const options = { repoPath: repo.path('d'), paths: ['e', repo.path('d.txt')] };
  const disk = repo.disk();
  const plan = await back('1', { ...options, dryRun: true });
  expect([repo.disk(), repo.ids()]).toEqual([disk, ['shadow/1']]);
  expect(await back('1', options)).toMatchObject({ written: plan.written, removed: ['d/e/new'] });
  expect(repo.sh('cat d/x d/e/* d.txt')).toBe('2\n1\n1');
  await expect(back('1', { paths: ['d/*'] })).rejects.toThrow('takes no patterns');
  await expect(back('1', { paths: ['../other'] })).rejects.toThrow('is not a path in the work tree');
});

test('beside a live session, numbers stay in step and the session carries on', async () => {
  const repo = makeRepo();
  const session = await startSession(repo);
  repo.write('f', 'two');
  expect((await now({ ...repo.options, label: 'good' })).checkpoint.id).toBe('work/1');
  repo.write('f', 'three');
  await Promise.all([restore({ ...repo.options, when: 'good' }), session.tick()]);
  await session.tick();
  expect([repo.show('gitbak/work/2', 'f'), repo.show('work', 'f'), repo.git('status', '-s')]).toEqual([
    'three',
    'two',
    '',
  ]);
});

test('undo does not use a kept file that has another link, and so may have been written to', async () => {
  const { repo, back } = await history(['echo two > f'], 'echo three > f; ln f ~/link');
  await back('1');
  repo.sh('echo through the link > ~/link');
  await undo(repo.options);
  expect(repo.read('f')).toBe('three\n');
});

test('pruning keeps both checkpoints that undo needs', async () => {
  const { repo, back } = await history(['echo a > f', 'echo b > f'], 'echo unsaved > f');
  await back('1');
  repo.write('g', 'later');
  await now(repo.options);
  await prune({ ...repo.options, keepLast: 0 });
  expect(repo.ids()).toEqual(['shadow/1', 'shadow/3', 'shadow/4']);
});

test('an undo that cannot change a file keeps its exact copy, and the next one finishes', async () => {
  const { repo, back } = await history(
    ["git config filter.s.clean 'sed /LOCAL/d'; echo 'h filter=s' > .gitattributes; echo old > h"],
    "printf 'new\\nLOCAL\\n' > h; echo two > f",
  );
  const disk = repo.disk();
  await back('1');
  const warnings = [];
  const options = { ...repo.options, onWarning: (warning) => warnings.push(warning) };
  // As by an editor that saves at that moment.
  const real = createExecutor();
  const execute = (request) =>
    real.execute(request).finally(() => verbOf(request) === 'check-attr' && repo.sh('touch h'));
  expect(await undo({ ...options, executor: { execute } })).toMatchObject({ written: ['f'], blocked: [{ path: 'h' }] });
  installPrograms();
  repo.sh(`${hintOf(`hint: ${warnings[0].hint}`)} --yes`);
  expect(repo.disk()).toBe(disk);
});

test('a file that differs from its exact copy only where git does not look is named, with a way to that copy', async () => {
  const { repo, back } = await history(
    ["git config filter.s.clean 'sed /LOCAL/d'; echo 'h filter=s' > .gitattributes; echo old > h"],
    "printf 'new\\nLOCAL\\n' > h",
  );
  await back('1');
  repo.write('h', 'new\n');
  const warnings = [];
  const options = { ...repo.options, dryRun: true, onWarning: (warning) => warnings.push(warning) };
  await restore({ ...options, when: '2', paths: ['f'] });
  expect(warnings).toEqual([]);
  await restore({ ...options, when: '2' });
  await undo(options);
  installPrograms();
  const named = warnings.filter(({ message }) => message.endsWith('stay as they are: "h"'));
  expect(named.map(({ hint }) => repo.sh(hintOf(hint)))).toEqual(['new\nLOCAL', 'new\nLOCAL']);
});

test('undo says first that it takes out edits made since the restore', async () => {
  const { repo, back } = await history(['echo two > f; echo a > g'], 'echo three > f; echo b > g');
  await back('1');
  repo.write('g', 'later');
  const warnings = [];
  await undo({ ...repo.options, dryRun: true, onWarning: ({ message }) => warnings.push(message) });
  expect(warnings).toEqual([expect.stringContaining('later changes to "g",')]);
});

test('on a disk that tells letter case apart, a path means only itself, whatever core.ignorecase says', async () => {
  const { repo, back } = await history(['git config core.ignorecase true; echo 1 | tee n N'], 'echo 2 | tee n N');
  await back('1', { paths: ['n'] });
  expect([repo.read('n'), repo.read('N')]).toEqual(['1\n', '2\n']);
});
