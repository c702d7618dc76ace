import { describe, expect, test } from 'vitest';
import { finish, now, prune, restore, status } from '../../src/index.js';
import { BIN, gate, gitbak, hintOf, installPrograms, start } from '../helpers/command.js';
import { emptyRepo, makeRepo } from '../helpers/repo.js';
import { MINUTE, startSession } from '../helpers/session.js';

const MANUAL = "echo m > m; git add m; git commit -qm mine --author 'Other <other@example.com>'";
const onMain = (script) =>
  `git worktree add -q ~/main main; (cd ~/main; ${script}; git add -f .; git commit -qm theirs); git worktree remove ~/main`;

/** A live session, with a tick after each script. */
async function worked(scripts, config = {}, repo = makeRepo()) {
  const session = await startSession(repo, config);
  for (const script of scripts) {
    repo.sh(script);
    await session.tick();
  }
  const subjects = () => repo.git('log', '--first-parent', '--format=%s').split('\n');
  return { repo, session, subjects, end: (options = {}) => finish({ ...repo.options, message: 'Done', ...options }) };
}

test('makes one real commit with hooks, ends the session, and keeps its checkpoints', async () => {
  const { repo, session, subjects, end } = await worked(['echo a > a', MANUAL, 'echo b > b']);
  const manual = repo.git('rev-parse', 'HEAD~');
  repo.script('.git/hooks/commit-msg', 'sed -i "s/^Done/Done on $(git branch --show-current)/" "$1"');
  repo.sh('echo unsaved > c; echo A=1 > .env');
  expect(await end()).toMatchObject({
    target: 'main',
    checkpoints: 2,
    manual: 1,
    commit: repo.git('rev-parse', 'main'),
  });
  await session.done;
  expect([subjects(), repo.files('main')]).toEqual([
    ['Done on main', 'start'],
    ['a', 'b', 'c', 'f', 'm'],
  ]);
  expect([repo.git('branch'), repo.git('status', '-s'), repo.ids()]).toEqual([
    '* main',
    '?? .env',
    ['work/1', 'work/2', 'work/3'],
  ]);
  await prune({ ...repo.options, keepLast: 0 });
  expect(repo.git('for-each-ref', '--contains', manual)).not.toBe('');
});

test("signs, and uses the user's editor", async () => {
  const { repo, end } = await worked(['echo a > a']);
  repo.script('.git/signer', 'cat >/dev/null; printf "\\n[GNUPG:] SIG_CREATED \\n" >&2; echo SIGNATURE');
  repo.sh(
    `git config gpg.program "$PWD/.git/signer"; git config commit.gpgSign true; git config core.editor 'echo Edited >'`,
  );
  await end({ message: undefined });
  expect(repo.git('cat-file', 'commit', 'main')).toMatch(/gpgsig(-sha256)? SIGNATURE\n+Edited$/);
});

describe.each([
  ['onto where it started', {}, '', ['start']],
  ['onto a branch that has moved on', {}, onMain('echo t > t'), ['theirs', 'start']],
  ['in place', { createBranch: false }, '', ['start']],
])('%s', (_name, config, meanwhile, below) => {
  const SCRIPTS = ['echo a > a', MANUAL, 'echo b > b', meanwhile];

  test.each([
    [false, ['Done']],
    [true, ['Done', 'mine']],
  ])('keepManual: %s', async (keepManual, made) => {
    const { repo, subjects, end } = await worked(SCRIPTS, config);
    await end({ keepManual });
    expect([subjects(), repo.git('status', '-sb'), repo.fsck()]).toEqual([[...made, ...below], '## main', '']);
    expect(repo.files('main')).toEqual(['a', 'b', 'f', 'm', ...(meanwhile ? ['t'] : [])]);
    expect(repo.git('log', '-1', '--format=%an', 'HEAD~')).toBe(keepManual ? 'Other' : 'Test');
  });

  test('a rejecting hook, or a dry run, leaves everything as it was', async () => {
    const { repo, end } = await worked(SCRIPTS, config);
    repo.script('.git/hooks/pre-commit', 'echo not today; exit 1');
    repo.sh('echo staged > f; git add f; echo unsaved > f');
    const before = repo.userState();
    await end({ dryRun: true });
    await expect(end({ keepManual: true })).rejects.toThrow('not today');
    expect([repo.userState(), (await status(repo.options)).running]).toEqual([before, true]);
  });
});

test('a conflict leaves everything as it was, and the hint leads on', async () => {
  const { repo, subjects, end } = await worked(['echo ours > f', onMain('echo theirs > f')]);
  const before = [repo.userState(), repo.ids()];
  const error = await end().catch((thrown) => thrown);
  expect([error.message, repo.userState(), repo.ids()]).toEqual([
    expect.stringContaining('conflict with "main" in "f"'),
    ...before,
  ]);
  repo.sh(`${hintOf(`hint: ${error.hint}`)} || echo both > f`);
  await expect(end()).rejects.toThrow('a merge is in progress');
  repo.sh('git commit -qam merged');
  await end();
  expect([subjects(), repo.read('f')]).toEqual([['Done', 'theirs', 'start'], 'both\n']);
});

test.each([
  ['t', 't'],
  ['t/data', 't'],
  ['t', 't/data'],
])('the ignored file %s, which %s on the other branch would overwrite, is refused', async (ours, theirs) => {
  const make = (path) => `mkdir -p $(dirname ${path}); echo ${path} > ${path}`;
  const { repo, end } = await worked([`echo a > a; echo t > .git/info/exclude; ${make(ours)}`, onMain(make(theirs))]);
  await expect(end()).rejects.toThrow(`would overwrite "${ours}"`);
  expect(repo.has(ours)).toBe(true);
});

test('a checkpoint that the user amended stays reachable', async () => {
  const { repo, end } = await worked(['echo a > a', 'echo u > u; git add u; git commit -q --amend --no-edit']);
  const amended = repo.git('rev-parse', 'HEAD');
  await end();
  expect(repo.git('for-each-ref', '--contains', amended)).not.toBe('');
});

test.each(['', 'GIT_SEQUENCE_EDITOR="sed -i s/pick/edit/" git -C ~/main rebase -qi --root'])(
  'a branch that another work tree has (%s) is not moved',
  async (script) => {
    const { end } = await worked(['echo a > a', `git worktree add -q ~/main main; ${script}`]);
    await expect(end()).rejects.toThrow('checked out in another work tree');
  },
);

test("a hook that changes a file and rejects leaves none of the other branch's changes", async () => {
  const { repo, end } = await worked(['echo a > a', onMain('echo theirs > f; echo t > t')]);
  repo.script('.git/hooks/pre-commit', 'echo formatted >> f; exit 1');
  const before = repo.userState();
  await expect(end()).rejects.toThrow('refused');
  expect(repo.userState()).toBe(before);
});

test('a hook may run gitbak now, and git may be ended after the commit', async () => {
  const { repo, subjects, end } = await worked(['echo a > a']);
  repo.script('.git/hooks/pre-commit', `node ${BIN} now -m hook`);
  repo.script('.git/hooks/post-commit', 'kill -9 $PPID');
  await end();
  expect([subjects(), repo.git('branch'), repo.ids()]).toEqual([['Done', 'start'], '* main', ['work/1', 'work/2']]);
});

test('a kill while the branch is rewound is mended by the next command', async () => {
  const { repo, session } = await worked(['echo a > a', MANUAL], { createBranch: false });
  await session.stop();
  const tip = repo.git('rev-parse', 'main');
  repo.script('.git/hooks/pre-commit', 'kill -9 $(cut -d" " -f4 /proc/$PPID/stat); exit 1');
  expect((await gitbak(repo, 'finish', '-m', 'Done', '--yes')).signal).toBe('SIGKILL');
  await now(repo.options);
  expect(repo.git('rev-parse', 'main')).toBe(tip);
});

test('in place, a merge is kept or refused, and never flattened', async () => {
  const merge = 'git merge -q --no-edit $(git commit-tree -p HEAD~ -m upstream HEAD~^{tree})';
  const { repo, end } = await worked(['echo a > a', merge, 'echo b > b'], { createBranch: false });
  await expect(end()).rejects.toThrow('there is a merge');
  await end({ keepManual: true });
  expect(repo.git('log', '--format=%s')).toContain('upstream');
  expect(repo.git('log', '--first-parent', '--format=%s', '--name-only', '--no-merges')).toBe(
    'Done\n\nb\nDone\n\na\nstart\n\nf',
  );
});

test('a session branch that was renamed can be finished', async () => {
  const { repo, subjects, end } = await worked(['echo a > a', 'git branch -m feature']);
  await end();
  expect([subjects(), repo.git('branch')]).toEqual([['Done', 'start'], '* main']);
});

test('in place, it refuses to rewrite what was pushed', async () => {
  const push = `git remote add origin ${emptyRepo('--bare').root}; git push -q origin main`;
  const { repo, end } = await worked(['echo a > a', push, 'echo b > b'], { createBranch: false });
  const before = repo.userState();
  await expect(end()).rejects.toThrow('were pushed');
  expect(repo.userState()).toBe(before);
});

test.each([{}, { createBranch: false }])(
  'a session %o before the first commit makes the first commit',
  async (config) => {
    const { repo, subjects, end } = await worked(['echo a > a', 'echo b > b'], config, emptyRepo());
    await end();
    expect([subjects(), repo.git('branch'), repo.files('main')]).toEqual([['Done'], '* main', ['a', 'b']]);
  },
);

test('a session with no changes ends without a commit', async () => {
  const { repo, subjects, end } = await worked([]);
  expect([(await end()).commit, subjects(), repo.git('branch')]).toEqual([null, ['start'], '* main']);
});

test("the original's branch can be finished", async () => {
  const repo = makeRepo();
  repo.sh("git checkout -qb old; echo a > f; git commit -qam '[gitbak] Automatic checkpoint #1 - 2024-03-01 10:00:00'");
  const tip = repo.git('rev-parse', 'HEAD');
  await finish({ ...repo.options, message: 'Done' });
  expect([repo.git('log', '--format=%s', 'main'), repo.git('rev-parse', 'gitbak/old/2^')]).toEqual([
    'Done\nstart',
    tip,
  ]);
});

test('a shadow session, or an ordinary branch, has nothing to finish', async () => {
  const { repo, end } = await worked(['git switch -qc feature', MANUAL, 'echo a > a'], { shadow: true });
  await expect(end()).rejects.toThrow('nothing to finish');
  expect(repo.git('branch')).toBe('* feature\n  main');
});

test('while it waits for the editor, the session goes on saving, and other changes are refused', async () => {
  const { repo, session, end } = await worked(['echo a > a']);
  const editor = gate();
  repo.git('config', 'core.editor', `${editor.script}; echo Edited >`);
  const finishing = end({ message: undefined });
  await editor.reached();
  repo.write('g', 'meanwhile');
  expect((await session.tick()).checkpoint.id).toBe('work/2');
  await expect(restore({ ...repo.options, when: '1' })).rejects.toThrow('may be waiting for its editor');
  editor.open();
  await finishing;
  expect([repo.git('log', '--format=%s'), repo.git('status', '-s')]).toEqual(['Edited\nstart', '?? g']);
});

test('it ends the session even after the temporary folder has been cleaned', async () => {
  const { repo, session, end } = await worked(['echo a > a']);
  repo.sh('rm -r $TMPDIR/gitbak-*');
  await end();
  await session.done;
  expect(session.of('stopped')).toMatchObject([{ reason: 'request' }]);
});

describe('while it waits for the editor', () => {
  async function waiting(scripts, editorSays) {
    const { repo, session } = await worked(scripts);
    await session.stop();
    const [editor, before] = [gate(), repo.userState()];
    repo.git('config', 'core.editor', `${editor.script}; echo ${editorSays} >`);
    const run = start(repo, ['finish', '--yes']);
    await editor.reached();
    return { repo, run, before, close: () => editor.open() ?? run.exited };
  }

  test.each([
    ['git stash -q; echo hot > f; git commit -qam hotfix', 'Done', 'came in between'],
    ['git commit -qm mine', '', 'came in between'],
    ['git switch -qc feature', 'Done', 'the commit went to "feature"'],
  ])('after %s, it claims no commit and keeps the branch', async (script, message, said) => {
    const { repo, close } = await waiting(['echo a > a'], message);
    repo.sh(script);
    expect([await close(), repo.show('work', 'a')]).toMatchObject([
      { code: 1, stderr: expect.stringContaining(said) },
      'a',
    ]);
  });

  test('SIGTERM takes it back', async () => {
    const { repo, run, before } = await waiting(['echo a > a'], 'Done');
    expect([(await run.stop('SIGTERM')).code, repo.userState()]).toEqual([1, before]);
  });

  test('taking a merge back leaves a file that the other branch ignores', async () => {
    const { repo, close } = await waiting(['echo a > a', onMain('git rm -q f; echo f > .gitignore')], '');
    repo.write('f', 'precious');
    expect([(await close()).stderr, repo.read('f')]).toEqual([
      expect.stringContaining('"f" is left as it is'),
      'precious',
    ]);
  });
});

describe('commits from elsewhere', () => {
  const MATE = `git clone -q -b main . ~/mate; git remote add origin ~/mate
    (cd ~/mate; echo t > t; git add t; git -c user.email=mate@example.com commit -qm theirs)`;

  test.each([
    ['git pull -q --rebase origin main', false],
    ['git pull -q --rebase origin main', true],
    ['git pull -q --no-rebase --no-edit origin main', false],
    ['git pull -q --rebase ~/mate main', false],
  ])('stay as they are after %s (keepManual: %s)', async (pull, keepManual) => {
    const { repo, subjects, end } = await worked(['echo a > a', `${MATE}; ${pull}`, 'echo b > b']);
    expect(await end({ keepManual })).toMatchObject({ brought: [{ subject: 'theirs' }] });
    expect([subjects(), repo.git('rev-parse', 'main~'), repo.files('main')]).toEqual([
      ['Done', 'theirs', 'start'],
      repo.sh('git -C ~/mate rev-parse main'),
      ['a', 'b', 'f', 't'],
    ]);
  });

  test('are joined by a merge with a target that has moved on', async () => {
    const { repo, end } = await worked([
      'echo a > a',
      `${MATE}; git pull -q --rebase origin main`,
      onMain('echo m > m'),
    ]);
    await end();
    expect([repo.git('rev-parse', 'main~^2'), repo.git('diff', '--name-only', 'main~', 'main')]).toEqual([
      repo.git('rev-parse', 'origin/main'),
      'a',
    ]);
  });

  test.each([
    [
      'another branch',
      'git switch -qc develop main; echo d > d; git add d; git commit -qm unreleased; git rebase -q develop work',
      'develop',
      ['Done', 'unreleased', 'start'],
    ],
    [
      'a rewritten start',
      'git switch -q main; git commit -q --amend -m anew; git switch -q work',
      'main',
      ['Done', 'anew'],
    ],
  ])('on %s, it refuses, and the hint leads on', async (_name, script, target, made) => {
    const { repo, session, subjects, end } = await worked(['echo a > a']);
    await session.stop();
    repo.sh(script);
    const before = repo.userState();
    const { hint } = await end().catch((error) => error);
    expect(repo.userState()).toBe(before);
    installPrograms();
    const command = hintOf(`hint: ${hint}`);
    repo.sh(`${command.startsWith('gitbak') ? command : `${command}; gitbak finish`} -m Done --yes`);
    expect([repo.git('branch', '--show-current'), subjects()]).toEqual([target, made]);
  });

  test("someone else's commit that was cherry-picked is kept, or refused", async () => {
    const { repo, end } = await worked([
      'echo a > a',
      `${MATE.replace('user.email', 'author.email')}; git fetch -q; git cherry-pick origin/main`,
    ]);
    await expect(end()).rejects.toThrow('would make it yours');
    await end({ keepManual: true });
    expect(repo.git('log', '-1', '--format=%ae')).toBe('mate@example.com');
  });

  test("someone else's commit on top of the checkpoints is refused", async () => {
    const { end } = await worked([
      'echo a > a',
      'git -c user.email=mate@example.com commit -q --allow-empty -m theirs',
    ]);
    await expect(end()).rejects.toThrow("someone else's commit");
  });
});

test.each(['gitbak finish -m first --yes', 'git switch -q main; git branch -qD work'])(
  'after %s, a new branch of the same name is not taken for that session',
  async (ending) => {
    const { repo, session } = await worked(['echo a > a']);
    await session.stop();
    installPrograms();
    repo.sh(`${ending}; git switch -qc develop; echo u > u; git add u; git commit -qm unreleased; git switch -qc work`);
    const main = repo.git('rev-parse', 'main');
    const { subjects, end } = await worked(['echo b > b'], { createBranch: false }, repo);
    expect([(await end()).target, subjects().slice(0, 2), repo.git('rev-parse', 'main')]).toEqual([
      'work',
      ['Done', 'unreleased'],
      main,
    ]);
  },
);

test('the preview marks what only a checkpoint added, and names what is left out', async () => {
  const { repo, session, end } = await worked([
    'echo a > a; echo rows > export.csv',
    MANUAL,
    'echo export.csv > .gitignore; git add .gitignore',
  ]);
  session.clock.time += 11 * MINUTE;
  await session.tick();
  repo.sh('echo b > b; echo A=1 > test.env');
  const { stdout } = await gitbak(repo, 'finish', '--dry-run');
  expect(stdout.split('In the commit:\n')[1].replace(/ +\+1 -0 +/g, '')).toBe(`.gitignore
a  (new; only a checkpoint added it)
b  (new; only a checkpoint added it)
m
Left out:
  export.csv: it is ignored now, and only checkpoints had added it
  test.env: its name says that it holds secrets
`);
  await end({ keepManual: true });
  expect([repo.git('log', 'main', '--', 'export.csv'), repo.read('export.csv')]).toEqual(['', 'rows\n']);
});
