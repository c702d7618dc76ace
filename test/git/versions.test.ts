// What differs between versions of git. CI runs this with the oldest and the newest.
import { describe, expect, test } from 'vitest';
import { now } from '../../src/index.js';
import { gitbak, hintOf, interceptGit, start } from '../helpers/command.js';
import { gitIsBefore } from '../helpers/environment.js';
import { folder, makeRepo, Repo } from '../helpers/repo.js';
import { createSession } from '../helpers/session.js';

test('a git before 2.30 is refused, and nothing is touched', async () => {
  const repo = makeRepo();
  interceptGit('--version', 'echo git version 2.29.3; exit');
  expect([await gitbak(repo, 'now', '-m', 'x'), repo.has('.git/gitbak')]).toMatchObject([
    { code: 1, stderr: expect.stringContaining('needs git 2.30 or later, and this is git 2.29\nhint: upgrade') },
    false,
  ]);
});

test.skipIf(gitIsBefore('2.55'))("hooks that are defined in git's config do not run", async () => {
  const repo = makeRepo();
  repo.sh(`git config hook.policy.command 'touch ~/ran; false'; echo two > f
    for event in reference-transaction post-index-change; do git config --add hook.policy.event $event; done`);
  await createSession(repo).tick();
  expect([repo.show('work', 'f'), repo.succeeds('test -e ~/ran')]).toEqual(['two', false]);
  expect(repo.succeeds('git branch probe')).toBe(false);
});

test('an edit outside a sparse checkout is saved, or named where git hides it', async () => {
  const repo = makeRepo();
  repo.sh(`mkdir in out; touch in/a out/b; git add .; git commit -qm more
    git sparse-checkout init --cone; git sparse-checkout set in; mkdir -p out; echo edited > out/b`);
  const { stderr } = await gitbak(repo, 'now');
  expect([repo.holds('edited\n'), stderr.includes('skipped "out/b"')]).toEqual(
    gitIsBefore('2.36') ? [false, true] : [true, false],
  );
});

test('includeIf "gitdir:" matches through a symlink, as it does for git in that folder', async () => {
  const repo = makeRepo();
  const link = new Repo(`${folder()}/office`);
  repo.sh(`ln -s "$PWD" ${link.root}; echo customers > ~/ignore; echo private > customers; echo two > f
    printf '[core]\\nexcludesFile = ~/ignore\\n[user]\\nemail = me@work.example\\n' > ~/office
    git config --global includeIf.gitdir:${link.root}/.path '~/office'`);
  await start(link, ['now'], { env: { PWD: link.root } }).exited;
  expect([repo.files('gitbak/shadow/1'), repo.git('log', '-1', '--format=%ae', 'gitbak/shadow/1')]).toEqual([
    ['f'],
    'me@work.example',
  ]);
});

describe.skipIf(gitIsBefore('2.45'))('with reftable', () => {
  const LOCK = '.git/reftable/tables.list.lock';

  test.each(['cherry-pick side', 'revert --no-edit HEAD~'])('git %s is left alone', async (command) => {
    const repo = makeRepo('--ref-format=reftable');
    repo.sh(`git switch -qc side; echo side > f; git commit -qam side; git switch -q main
      for text in a b; do echo $text > f; git commit -qam $text; done; git ${command} || echo resolved > f; git add f`);
    const before = repo.userState();
    const { aside } = await createSession(repo, { createBranch: false }).tick();
    expect([aside.reason, repo.userState(), repo.holds('resolved\n')]).toEqual(['operation', before, true]);
  });

  test('the lock on all refs that a killed gitbak left is removed', async () => {
    const repo = makeRepo('--ref-format=reftable');
    repo.write('f', 'two');
    interceptGit(
      'update-ref',
      `[ -e ~/cut ] || { touch ~/cut; touch -d '1 minute ago' ${LOCK}; kill -9 $PPID; exit; }`,
    );
    await gitbak(repo, 'now');
    expect((await gitbak(repo, 'now')).stderr).toContain('a killed gitbak had left the refs locked');
    expect([repo.holds('two'), repo.succeeds('git commit -qam mine')]).toEqual([true, true]);
  });

  test('one that was there before the killed gitbak is left', async () => {
    const repo = makeRepo('--ref-format=reftable');
    repo.sh(`echo two > f; touch -d '1 minute ago' ${LOCK}`);
    interceptGit('update-ref', '[ -e ~/cut ] || { touch ~/cut; kill -9 $PPID; exit; }');
    await gitbak(repo, 'now');
    expect([(await gitbak(repo, 'now')).stderr, repo.has(LOCK)]).toEqual([expect.stringContaining(LOCK), true]);
  });

  test("one that may be another git's is named, and left", async () => {
    const repo = makeRepo('--ref-format=reftable');
    repo.sh(`echo two > f; touch -d '1 minute ago' ${LOCK}`);
    const { hint } = await now(repo.options).catch((error) => error);
    repo.sh(hintOf(hint));
    expect((await now(repo.options)).checkpoint.id).toBe('shadow/1');
  });
});
