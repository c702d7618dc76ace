import { rmSync } from 'node:fs';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { createExecutor, diff, log, now, prune, restore, status, undo } from '../../src/index.js';
import { makeRepo } from '../helpers/repo.js';
import { FakeClock, MINUTE, startSession, verbOf } from '../helpers/session.js';

/** A repository with one checkpoint for each script, then `unsaved` done to it. */
async function history(scripts, unsaved = '') {
  const repo = makeRepo();
  for (const script of scripts) {
    repo.sh(script);
    await now(repo.options);
  }
  repo.sh(unsaved);
  return { repo, back: (when, options = {}) => restore({ ...repo.options, when, ...options }) };
}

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
  const { blocked, written } = await back('1');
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
  expect([repo.read('f'), repo.sh('ls -d .git/gitbak/originals-* | wc -l')]).toEqual(['code\nOUT 42\n', '1']);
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
  await expect(back('1', { paths: ['d/*'] })).rejects.toThrow('"d/*" is not in checkpoint shadow/1');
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

test('for any two trees, restore gives exactly the first and undo exactly the second', async () => {
  const name = fc.constantFrom('a', 'b', 'a.b', '-é x');
  const path = fc.array(name, { minLength: 1, maxLength: 3 }).map((parts) => parts.join('/'));
  const kind = fc.constantFrom('echo 1 >', 'echo 2 >', ': >', 'ln -s a', 'ln -s ..', 'install -m 755 /dev/null');
  // A path that would lie below another is left out.
  const tree = fc.dictionary(path, kind, { maxKeys: 8 }).map((files) =>
    Object.entries(files)
      .filter(([each]) => !Object.keys(files).some((other) => each.startsWith(`${other}/`)))
      .map(([each, make]) => `mkdir -p "$(dirname './${each}')"; ${make} './${each}'`)
      .join('\n'),
  );
  const property = fc.asyncProperty(tree, tree, fc.boolean(), async (first, second, isCommitted) => {
    const repo = makeRepo();
    const everything = () => repo.disk() + repo.sh('find . -path ./.git -prune -o -print | sort');
    repo.sh(`rm f\n${first}`);
    const one = everything();
    await now({ ...repo.options, label: 'first' });
    repo.sh(`rm -rf ./*\n${second}\n${isCommitted ? 'git add -A; git commit -qm second' : ''}`);
    const two = everything();
    const { before, blocked } = await restore({ ...repo.options, when: 'first' });
    expect([everything(), blocked]).toEqual([one, []]);
    if (before) await undo(repo.options);
    expect(everything()).toBe(two);
    rmSync(repo.root, { recursive: true });
  });
  await fc.assert(property, {
    seed: Number(process.env.TEST_SEED ?? 7),
    numRuns: 3 * Number(process.env.TEST_RUNS ?? 8),
  });
}, 3_600_000);

describe('WHEN', () => {
  async function timeline() {
    const repo = makeRepo();
    const clock = new FakeClock();
    clock.time -= 25 * 60 * MINUTE;
    for (const [minutes, label] of [[0, 'twice'], [1380, 'twice'], [60, '1'], [45, 'tests pass'], [10]]) {
      clock.time += minutes * MINUTE + 1000;
      repo.sh('echo more >> f');
      await now({ ...repo.options, clock, label });
    }
    clock.time += 5 * MINUTE;
    return async (when) => (await diff({ ...repo.options, clock, from: when, to: 'shadow/1' })).from.number;
  }

  test('is a number, an id, a label or a time', async () => {
    const numberOf = await timeline();
    const expected = {
      2: 2,
      '#3': 3,
      'shadow/1': 1,
      'gitbak/shadow/4': 4,
      'tests pass': 4,
      '10m': 4,
      '20m': 3,
      '2 hours ago': 2,
    };
    const times = {
      '9:45': 4,
      '23:00': 1,
      yesterday: 1,
      '2030-01-14': 1,
      '2030-01-15T10:30+01:00': 3,
      '2030-01-15 09:00:02': 2,
    };
    for (const [when, number] of Object.entries({ ...expected, ...times }))
      expect([when, await numberOf(when)]).toEqual([when, number]);
  });

  test('is refused if it means nothing, or two things', async () => {
    const numberOf = await timeline();
    for (const when of ['banana', '', '25:00', '2030-02-30', 'shadow/9', 'HEAD', '--all'])
      await expect(numberOf(when)).rejects.toThrow('is not a checkpoint');
    for (const when of ['twice', '1']) await expect(numberOf(when)).rejects.toThrow('more than one checkpoint');
    await expect(numberOf('9')).rejects.toThrow('has no checkpoint 9');
    await expect(numberOf('3d')).rejects.toThrow('no checkpoint is as old');
  });
});

describe('log', () => {
  test('covers all sessions of this work tree, and with a path only where it changed', async () => {
    const { repo } = await history(['echo 1 > g', 'echo two > f', 'rm g']);
    repo.sh('git worktree add -q ~/side; echo x > ~/side/f; echo three > f');
    await now({ repoPath: `${process.env.HOME}/side` });
    await (await startSession(repo, {}, { clock: undefined })).stop();
    const ids = async (options) => (await log({ ...repo.options, ...options })).map(({ id }) => id);
    expect(await ids({})).toEqual(['work/1', 'shadow/3', 'shadow/2', 'shadow/1']);
    expect(await ids({ paths: ['g'] })).toEqual(['shadow/3', 'shadow/1']);
    expect(await ids({ all: true, limit: 2 })).toEqual(['work/1', 'shadow+side/1']);
    expect((await log(repo.options))[1].files).toEqual([{ path: 'g', added: 0, removed: 1 }]);
  });

  test('reads on past its first pages', async () => {
    const repo = makeRepo();
    repo.sh(
      'for n in {1..150}; do echo "create refs/gitbak/a/$n HEAD"; echo "create refs/gitbak/b/$n HEAD"; done | git update-ref --stdin',
    );
    const entries = await log(repo.options);
    expect([entries.length, entries.filter(({ session }) => session === 'b').at(-1).number]).toEqual([300, 1]);
  });

  test("lists and restores the original's checkpoints", async () => {
    const repo = makeRepo();
    for (const number of [1, 2])
      repo.sh(`echo v${number} > f; git commit -qam '[mine] #${number} - 2024-03-01 10:00:0${number}'`);
    expect((await log(repo.options)).map(({ id }) => id)).toEqual(['main/2', 'main/1']);
    expect(await restore({ ...repo.options, when: '1' })).toMatchObject({ source: 'main/1', before: 'main/3' });
    expect(repo.read('f')).toBe('v1\n');
  });
});

test('a label comes back exactly', async () => {
  const repo = makeRepo();
  const labels = ['100% "done"', '"quoted"', ' two\nlines\nGitbak-Reason: finish ', '\x1b[2J'];
  for (const label of labels) await now({ ...repo.options, label });
  expect((await log(repo.options)).map(({ label, reason }) => [label, reason]).reverse()).toEqual(
    labels.map((label) => [label, null]),
  );
  await expect(now({ ...repo.options, label: 'x'.repeat(1001) })).rejects.toThrow('between 1 and 1000');
});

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
