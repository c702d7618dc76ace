import { describe, expect, test } from 'vitest';
import { check, events, finish, forget, log, now, prune, restore, showFile, status, undo } from '../../src/index.js';
import { Project } from '../../src/project/project.js';
import { ACCIDENTS, DIRTY, makeProject, WIPE, wholeState } from '../helpers/accidents.js';
import {
  eventually,
  gate,
  gitbak,
  hintOf,
  installPrograms,
  json,
  launch,
  onTerminal,
  transcript,
} from '../helpers/command.js';
import { folder, makeRepo, Repo } from '../helpers/repo.js';
import { startSession } from '../helpers/session.js';
import { objectsOf, saveWithVault } from '../helpers/vault.js';
import { eventsDelivered, SETTLE_MS } from '../helpers/watch.js';

const summaries = async (repo) => (await events(repo.options)).map(({ summary }) => summary);
const undoLast = (repo, options = {}) => undo({ ...repo.options, event: 'event:last', ...options });
const DAY = 86_400_000;

/** A project that was saved between the two scripts. */
async function savedBetween(before, accident, options = {}) {
  const repo = makeProject();
  repo.sh(before);
  await now({ ...repo.options, ...options });
  repo.sh(accident);
  return repo;
}

test.each(Object.entries(ACCIDENTS))(
  '%s is named, outlives git gc, and is undone and redone exactly',
  async (_, [before, accident, summary]) => {
    const repo = await savedBetween(before, '', { vault: true });
    const good = wholeState(repo);
    repo.sh(accident);
    const bad = wholeState(repo);
    expect(await summaries(repo)).toEqual([summary]);
    await now(repo.options);
    repo.sh(WIPE);
    await now(repo.options);
    expect(await summaries(repo)).toEqual([summary]);
    await undoLast(repo, { dryRun: true });
    expect(wholeState(repo)).toBe(bad);
    await undoLast(repo);
    expect([wholeState(repo), repo.fsck()]).toEqual([good, '']);
    await undo(repo.options);
    expect([wholeState(repo), repo.fsck()]).toEqual([bad, '']);
    expect((await events(repo.options)).map(({ kind, isUndone }) => isUndone || kind)).toEqual([
      'undo',
      true,
      expect.any(String),
    ]);
    expect(
      repo
        .git('for-each-ref', '--format=%(refname)')
        .replace(/^refs\/(heads\/|tags\/|stash|gitbak\/shadow\/\d).*\n?/gm, ''),
    ).toBe('');
  },
);

test('ordinary work is no event', async () => {
  const repo = await savedBetween('', '');
  for (const script of [
    'echo draft of a new file > n; echo edited >> long',
    'echo typo >> h',
    'echo h > h',
    'git add n; mv d e; git mv n m',
    'git add -A; git reset -q',
    'git stash -qu',
    'git stash pop -q; echo again >> long; git stash -qu',
    'git stash pop -q; echo more >> long',
    'git add -A; git commit -qm work; rm g',
    'git checkout -q g; git switch -qc topic; echo topic > t; git add t; git commit -qm topic; git switch -q main',
    'git merge -q topic; git branch -qd topic; git branch -m spike renamed',
    'git switch -q --detach HEAD~; git switch -q main',
    'echo notes > notes',
    'echo notes > .gitignore',
    'git merge -q renamed || true',
    'git checkout -q --ours f; git add f',
    'git commit -qm merged; git pack-refs --all',
    'git switch -qc up; echo up > up; git add up; git commit -qm up; git switch -q main; echo own > own; git add own; git commit -qm own',
    'git pull -q --rebase . up',
  ]) {
    repo.sh(script);
    await now(repo.options);
    expect([script, await summaries(repo)]).toEqual([script, []]);
  }
});

test('a commit whose tree is missing costs one event, with a warning, and no later one', async () => {
  const repo = await savedBetween(
    '',
    'echo x > x; git add x; git commit -qm x; tree=$(git rev-parse HEAD:); git reset -q --hard HEAD~; rm -f .git/objects/$(echo $tree | sed s,..,\\&/,)',
  );
  const warnings = [];
  await now({ ...repo.options, onWarning: ({ message }) => warnings.push(message) });
  repo.sh('git tag -d v1');
  expect([warnings.join(), await summaries(repo)]).toEqual([
    expect.stringContaining('cannot be told'),
    ['deleted the tag v1'],
  ]);
});

test('finish is no event', async () => {
  const repo = makeRepo();
  repo.write('f', 'two');
  await (await startSession(repo, {}, { clock: undefined })).stop();
  await finish({ ...repo.options, message: 'done' });
  expect(await summaries(repo)).toEqual([]);
});

describe('between two looks', () => {
  test('an id that was listed keeps its meaning, and its event is recorded once', async () => {
    const repo = await savedBetween('', 'git branch -qD spike');
    await events(repo.options);
    repo.sh('git stash drop -q');
    await now(repo.options);
    expect((await events(repo.options)).map(({ id, kind }) => `${id} ${kind}`)).toEqual([
      'event:2 stash',
      'event:1 branch',
    ]);
  });

  test('listings between two resets give one event for each', async () => {
    const repo = await savedBetween('', 'git reset -q --hard HEAD~');
    await events(repo.options);
    repo.sh('git reset -q --hard HEAD~');
    expect(await summaries(repo)).toEqual(['reset main: 1 commit', 'reset main: 1 commit']);
  });

  test('untracked files that are deleted during a rebase come back as they last were', async () => {
    const repo = await savedBetween(
      'echo 1 > notes',
      'git rebase -q --onto HEAD~2 HEAD~ || true; echo 2 | tee notes fresh',
    );
    await now(repo.options);
    repo.sh('git clean -qf');
    expect(await summaries(repo)).toEqual(['deleted 2 untracked files (fresh, notes)']);
    repo.sh('echo settled > f; git add f; GIT_EDITOR=true git rebase --continue');
    await undo({ ...repo.options, event: 'event:1' });
    expect([repo.sh('cat notes fresh f'), (await summaries(repo))[1]]).toEqual([
      '2\n2\nsettled',
      'rebased main: 2 commits (dropped, squashed or reworded: "add g")',
    ]);
  });

  test('a repository inside that is deleted leads to rescue', async () => {
    const repo = await savedBetween(`mv ${makeRepo().root} inner; echo mine > inner/f`, 'git clean -qffd', {
      vault: true,
    });
    installPrograms();
    repo.sh(`${hintOf((await gitbak(repo, 'undo', 'event:last')).stderr)} --yes`);
    expect(repo.read('inner/f')).toBe('mine\n');
  });

  test("restore with a deleted branch's name leads to its event", async () => {
    const repo = await savedBetween('', 'git branch -qD spike');
    installPrograms();
    expect(repo.sh(hintOf((await gitbak(repo, 'restore', 'spike')).stderr))).toContain('deleted the branch spike');
  });

  test('a look in the middle of a reset does not split it', async () => {
    const repo = await savedBetween('echo mine > g', '');
    const [good, pause] = [wholeState(repo), gate()];
    repo.script('.git/hooks/post-index-change', pause.script);
    const reset = launch(repo, 'git', ['reset', '-q', '--hard', 'HEAD~']);
    await pause.reached();
    await now(repo.options);
    pause.open();
    await reset.exited;
    await undoLast(repo);
    expect(wholeState(repo)).toBe(good);
  });

  test('edits that a checkout took come back, also where the file was edited or checked out again', async () => {
    const repo = await savedBetween('sed -i s/^2$/mine/ long; echo mine > g', 'git checkout -q .; echo later >> long');
    await undoLast(repo);
    expect(repo.sh('grep "[a-z]" long; cat g')).toBe('mine\nlater\nmine');
    repo.sh('echo mine > d/1');
    await now(repo.options);
    repo.sh('rm -r d');
    await now(repo.options);
    repo.sh('git checkout -q d');
    await undoLast(repo);
    expect(repo.read('d/1')).toBe('mine\n');
  });

  test('exec names the undo for what a restore would not bring back', async () => {
    const repo = makeProject();
    const good = wholeState(repo);
    const { stderr } = await gitbak(repo, 'exec', '--', 'git', 'reset', '--hard', 'HEAD~');
    installPrograms();
    repo.sh(`${/run instead: (.*)/.exec(stderr)[1]} --yes`);
    expect(wholeState(repo)).toBe(good);
  });

  test('the reflog tells of a branch that came and went, and of commits that were made and reset', async () => {
    const repo = await savedBetween(
      'echo early > g',
      `git switch -qc brief; git commit -qam brief; git switch -q main; git branch -qD brief
       echo late > h; git commit -qam late; git reset -q --hard HEAD~`,
    );
    expect(await summaries(repo)).toEqual(['reset main: 1 commit', 'deleted the branch brief: 1 commit']);
    for (const event of ['event:1', 'event:2']) await undo({ ...repo.options, event });
    expect([repo.show('brief', 'g'), repo.show('main', 'h'), repo.read('h'), repo.git('status', '-s')]).toEqual([
      'early',
      'late',
      'late\n',
      '',
    ]);
  });

  test('an edit after the reset is kept, and one before a soft reset is not taken for its work', async () => {
    const repo = await savedBetween('sed -i s/^2$/mine/ long', 'git reset -q --hard; sed -i s/^29$/later/ long');
    await undoLast(repo);
    expect(repo.sh('grep "[a-z]" long')).toBe('mine\nlater');
    repo.sh('echo more >> long; git reset -q --soft HEAD~');
    expect((await undoLast(repo)).written).toEqual([]);
  });

  test('a paused rebase is one event, and an undo waits for its end', async () => {
    const repo = await savedBetween('', 'git branch -qD spike; git branch other HEAD~2');
    await now(repo.options);
    const good = wholeState(repo);
    repo.sh('git rebase -q --onto HEAD~2 HEAD~ || true');
    await now(repo.options);
    await expect(undoLast(repo)).rejects.toThrow('a rebase is in progress');
    repo.sh('echo settled > f; git add f; GIT_EDITOR=true git rebase --continue');
    expect((await events(repo.options)).map(({ kind }) => kind)).toEqual(['rebase', 'branch']);
    await undoLast(repo);
    expect(wholeState(repo)).toBe(good);
  });

  test('commits left on a detached HEAD get a branch', async () => {
    const repo = await savedBetween(
      'git switch -q --detach',
      'echo x > x; git add x; git commit -qm x; git switch -q main',
    );
    await undoLast(repo);
    expect(repo.show('detached-before-event-1', 'x')).toBe('x');
  });
});

describe('what the reflog does not tell', () => {
  test.each([
    ['git symbolic-ref HEAD refs/heads/spike; git reset -q --hard', 'reset spike: the edits to 1 file'],
    [
      'git stash -q; git rebase -q spike || git rebase --quit; git reset -q --hard; git switch -q main; git stash pop -q',
      undefined,
    ],
  ])('no branch moves in: %s', async (script, summary) => {
    const repo = await savedBetween('echo mine > d/1', script);
    const branches = repo.git('branch', '-v');
    expect((await summaries(repo))[0]).toBe(summary);
    if (summary) await undoLast(repo);
    expect([
      repo
        .git('rev-parse', 'main', 'spike')
        .match(/^.{7}/gm)
        .every((oid) => branches.includes(oid)),
      repo.read('d/1'),
    ]).toEqual([true, 'mine\n']);
  });

  test.each([
    'git switch -q spike; git branch -M main',
    'git switch -q spike; git checkout -qB main',
    'git checkout -q --orphan z; git commit -qm anew; git branch -qD main; git branch -m main',
  ])('the branch that HEAD has taken over gets its commits back beside it: %s', async (script) => {
    const repo = await savedBetween('', '');
    const tip = repo.git('rev-parse', 'main');
    repo.sh(script);
    await undoLast(repo);
    expect([repo.git('rev-parse', 'main-before-event-1'), repo.git('status', '-s')]).toEqual([tip, '']);
  });

  test('a stash entry whose reflog was expired stays, under or over the one that comes back', async () => {
    const repo = await savedBetween('', 'git stash drop -q');
    await now(repo.options);
    repo.sh('git reflog expire --expire=now --all');
    await undo({ ...repo.options, event: 'event:1' });
    await undo({ ...repo.options, event: 'event:2' });
    expect(repo.sh('git stash list --format=%gs | cut -c 14')).toBe('3\n2\n1');
  });
});

describe('later work', () => {
  test.each([
    ['echo x > e; git add e', 'git reset -q --hard', 'mkdir e; echo later > e/y; git add e; echo z > e/y', 'e/y'],
    ['mkdir e; echo x > e/y; git add e', 'git reset -q --hard', 'echo later > e; git add e; echo z > e', 'e'],
    ['git merge -q spike || true; echo settled > f', 'git merge --abort', 'echo later > f; git add f; echo z > f', 'f'],
    ['', 'git reset -q --hard HEAD~', 'echo later > f; git add f', 'f'],
  ])('a version that was staged since stays, with a warning: %s; %s', async (before, accident, later, path) => {
    const repo = await savedBetween(before, accident);
    await now(repo.options);
    repo.sh(later);
    const warnings = [];
    await undo({ ...repo.options, event: 'event:1', onWarning: ({ message }) => warnings.push(message) });
    expect([repo.show('', path), warnings.join()]).toEqual([
      'later',
      expect.stringContaining('the index keeps what it has'),
    ]);
  });

  test('a mark in the index stays', async () => {
    const repo = await savedBetween('', 'git reset -q --hard HEAD~; git update-index --skip-worktree f');
    await undoLast(repo);
    expect(repo.git('ls-files', '-v', 'f')).toBe('S f');
  });

  test('a branch that has moved on stays, and gets the lost commits beside it and the lost edits on top', async () => {
    const repo = await savedBetween('sed -i s/^2$/mine/ long; echo edited > h', 'git reset -q --hard HEAD~');
    const lost = repo.git('rev-parse', 'main@{1}');
    repo.sh('sed -i s/^29$/later/ long; git commit -qam later');
    const tip = repo.git('rev-parse', 'main');
    await undoLast(repo);
    expect(repo.sh('git rev-parse main main-before-event-1; grep "[a-z]" long; cat h f')).toBe(
      `${tip}\n${lost}\nmine\nlater\nedited\none\ng`,
    );
    expect((await undo({ ...repo.options, event: 'event:1' })).before).toBeNull();
  });

  test('a branch that another work tree has is not moved', async () => {
    const other = `${folder()}/other`;
    const repo = await savedBetween(
      '',
      `git reset -q --hard HEAD~; git switch -q spike; git worktree add -q ${other} main`,
    );
    const { git } = await undoLast(repo);
    expect([git.refs.map(({ ref }) => ref), repo.git('-C', other, 'status', '-s'), repo.git('status', '-s')]).toEqual([
      ['refs/heads/main-before-event-1'],
      '',
      '',
    ]);
  });

  test('a file in conflict is left, until markers are asked for', async () => {
    const repo = await savedBetween('echo mine > g; echo mine > h', 'git reset -q --hard');
    await now(repo.options);
    repo.sh('echo later > g; git add g');
    const { blocked } = await undoLast(repo);
    expect([blocked.map(({ path }) => path), repo.sh('cat g h; git show :g')]).toEqual([['g'], 'later\nmine\nlater']);
    await undo({ ...repo.options, event: 'event:1', conflictMarkers: true });
    expect(repo.read('g')).toMatch(/^<{7} work tree\nlater\n={7}\nmine\n>{7} before event:1\n$/);
  });

  test('a later stash entry, and a new tag of the same name, stay', async () => {
    const repo = await savedBetween('', 'git stash drop -q stash@{2}; git tag -d v1');
    await now(repo.options);
    repo.sh('git tag v1; echo four > g; git stash -qm "try 4"');
    for (const event of ['event:1', 'event:2']) await undo({ ...repo.options, event });
    expect(
      repo.sh('git stash list --format=%gs | cut -c 14; git tag --points-at main; git tag --points-at main~'),
    ).toBe('4\n3\n2\n1\nv1\nv1-before-event-2');
  });

  test('an earlier restore is undone after a later one', async () => {
    const repo = await savedBetween('echo 1 | tee g h', 'echo 2 | tee g h');
    for (const path of ['g', 'h']) await restore({ ...repo.options, when: '1', paths: [path] });
    await undo({ ...repo.options, event: 'event:1' });
    expect([repo.sh('cat g h'), await summaries(repo)]).toEqual([
      '2\n1',
      ['undid event:1: 1 file', 'restored shadow/1: 1 file', 'restored shadow/1: 1 file'],
    ]);
  });

  test('a branch that moves while the question waits is planned anew', async () => {
    const repo = await savedBetween('', 'git reset -q --hard HEAD~');
    const run = onTerminal(repo, ['undo']);
    await run.sees('Go ahead?');
    repo.sh('git commit -q --allow-empty -m meanwhile');
    run.type('y\n');
    await run.sees('make the branch main-before-event-1');
    run.type('y\n');
    expect([(await run.exited).code, repo.git('log', '-1', '--format=%s')]).toEqual([0, 'meanwhile']);
  });
});

test('a removed work tree comes back with its edits, its staged versions and its private files', async () => {
  const other = new Repo(`${folder()}/other`);
  const repo = await savedBetween(`git worktree add -q ${other.root} spike; echo .env >> .git/info/exclude`, '', {
    private: ['.env'],
  });
  other.sh(`${DIRTY}; echo A=1 > .env; chmod 600 .env`);
  await now(other.options);
  const good = wholeState(other);
  repo.sh(`git worktree remove --force ${other.root}`);
  expect(await summaries(repo)).toEqual([`removed the work tree ${other.root}: the edits to 5 files`]);
  await undoLast(repo);
  expect([wholeState(other), repo.fsck()]).toEqual([good, '']);
});

test('the events of a submodule, and of private files, are listed and undone from the top', async () => {
  const repo = await savedBetween(
    `git -c protocol.file.allow=always submodule -q add ${makeRepo().root} sub; git commit -qm sub
     echo .env >> .git/info/exclude; echo A=1 > .env; chmod 600 .env; echo inner > sub/f`,
    '',
    { private: ['.env'] },
  );
  const good = repo.disk();
  repo.sh('git clean -qfx; git -C sub reset -q --hard');
  const found = await events(repo.options);
  expect(found.map(({ id, summary }) => `${id} ${summary}`).sort()).toEqual([
    'event:1 deleted 1 untracked file (.env)',
    'event:1@sub in sub/, reset main: the edits to 1 file',
  ]);
  installPrograms();
  const { stderr } = await gitbak(repo, 'undo', 'event:1', '--yes');
  repo.sh(`${hintOf(stderr)} --yes`);
  expect([repo.disk(), repo.holds('A=1\n')]).toEqual([good, false]);
});

test.each([
  ['rm -rf lib; git clone -q . other', ['removed the repository lib, with its uncommitted work']],
  ['mv lib other', []],
])('a repository inside is lost unless it has moved: %s', async (script, expected) => {
  const repo = await savedBetween('git init -q lib; echo mine > lib/work', script);
  expect(await summaries(repo)).toEqual(expected);
});

test('a sparse checkout stays sparse', async () => {
  const repo = await savedBetween(
    'echo x > d/2; git commit -qam outside; git sparse-checkout set --cone e',
    'git reset -q --hard HEAD~',
  );
  await undoLast(repo);
  expect([repo.git('log', '-1', '--format=%s'), repo.git('status', '-s'), repo.has('d')]).toEqual([
    'outside',
    '',
    false,
  ]);
});

test.each([true, false])('a watcher records a change of the refs alone (shadow: %s)', async (shadow) => {
  const repo = makeProject();
  const session = await startSession(repo, { shadow, watch: true, vault: true });
  for (const [script, text] of [
    ['git branch a/b spike', 'heads/a/b'],
    ['git branch a/c spike', 'heads/a/c'],
    ['git tag -d v1', 'deleted the tag v1'],
  ]) {
    repo.sh(script);
    await eventually(async () => {
      await eventsDelivered(repo);
      session.clock.advance(SETTLE_MS);
      expect(repo.read('.git/gitbak/events/log.jsonl')).toContain(text);
    });
  }
  expect(repo.read('.git/gitbak/events/log.jsonl').match(/heads\/spike/g)).toHaveLength(1);
});

test('the vault keeps an amended commit that no look has found to be lost yet', async () => {
  const repo = makeProject();
  repo.sh('git stash clear');
  const [vault, tip] = [await saveWithVault(repo), repo.git('rev-parse', 'main')];
  repo.sh(`git commit -q --amend -m other; ${WIPE}`);
  await (await Project.open(repo.options)).vault.catchUp({ isForced: true });
  expect(vault.git('for-each-ref', '--format=%(objectname)')).toContain(tip);
  await undoLast(repo);
  expect(repo.git('rev-parse', 'main')).toBe(tip);
});

test('without a vault it says so, and changes nothing once git has deleted the commits', async () => {
  const repo = await savedBetween('', 'git branch -qD spike');
  await now(repo.options);
  expect((await gitbak(repo, 'undo', '--list')).stderr).toContain('only as long as git keeps them');
  repo.sh(WIPE);
  await expect(undoLast(repo)).rejects.toThrow('there is no vault to keep it');
});

test('forget reaches what events and staged versions hold, and says which events go', async () => {
  const repo = makeProject();
  repo.sh(
    'git switch -q spike; echo secret > key; git add key; git commit -qm key; git switch -q main; echo other secret > key; git add key',
  );
  const secrets = [repo.git('rev-parse', 'spike:key'), repo.git('rev-parse', ':key')];
  const vault = await saveWithVault(repo);
  repo.sh('git branch -qD spike; git rm -qf key; git tag -d v1');
  await now(repo.options);
  repo.sh(WIPE);
  expect((await gitbak(repo, 'forget', 'key', '--dry-run')).stdout).toContain(
    'can no longer be undone:\n  event:2: deleted the branch spike',
  );
  await forget({ ...repo.options, paths: ['key'] });
  repo.sh(WIPE);
  await now(repo.options);
  expect(objectsOf(vault).filter((oid) => secrets.includes(oid))).toEqual([]);
  expect((await events(repo.options)).map(({ id }) => id)).toEqual(['event:3', 'event:1']);
  expect((await undoLast(repo)).blocked).toEqual([{ path: 'key', detail: 'you had gitbak forget it' }]);
});

test('retention keeps an event and its checkpoint for 90 days, and never uses its number again', async () => {
  const repo = await savedBetween('echo mine > f', 'git checkout -q HEAD~ -- f', { vault: true });
  const at = (days) => ({ ...repo.options, clock: { now: () => Date.now() + days * DAY } });
  await now(repo.options);
  for (const day of [1, 2, 3]) {
    repo.write('day', `${day}`);
    await now(at(day));
  }
  await prune(at(80));
  expect((await undoLast(repo, { dryRun: true })).written).toEqual(['f']);
  repo.sh('echo later > g');
  await now(at(100));
  await prune({ ...at(100), keepLast: 1 });
  repo.sh('git tag -d v1');
  expect((await events(repo.options)).map(({ id, kind }) => [id, kind])).toEqual([['event:2', 'tag']]);
});

test('a checkpoint that a filter has rewritten is noticed, restored from the vault, and put back', async () => {
  const repo = makeProject();
  repo.sh('echo my work > g');
  await saveWithVault(repo);
  const commit = repo.git('rev-parse', 'gitbak/shadow/1');
  repo.sh(
    `git fast-export --branches --glob=refs/gitbak -- f | git fast-import --force --quiet; git reset -q --hard; ${WIPE}`,
  );
  await now(repo.options);
  const warnings = [];
  await status({ ...repo.options, onWarning: ({ message }) => warnings.push(message) });
  expect(warnings.join()).toContain('another tool has rewritten 1 checkpoint');
  expect((await summaries(repo)).join()).toContain('checkpoints were rewritten too');
  expect(String((await showFile({ ...repo.options, when: 'shadow/1', path: 'g' })).content)).toBe('my work\n');
  await check(repo.options);
  expect([repo.git('rev-parse', 'gitbak/shadow/1'), repo.fsck()]).toEqual([commit, '']);
});

describe('finding', () => {
  test('log -S and log --deleted reach a deleted branch, a dropped stash and a staged version', async () => {
    const repo = await savedBetween(
      'echo only staged > h; git add h; echo h > h',
      'git branch -qD spike; git stash drop -q; git reset -q',
      { vault: true },
    );
    await now(repo.options);
    repo.sh(WIPE);
    installPrograms();
    for (const [text, path] of [
      ['idea', 'idea'],
      ['stashed 3', 'g'],
      ['only staged', 'h'],
    ]) {
      const { stdout } = await gitbak(repo, 'log', '-S', text);
      expect(stdout).toMatch(/event:\d/);
      repo.sh(`yes | ${hintOf(stdout)}`);
      expect(repo.read(path)).toBe(`${text}\n`);
    }
    const other = await savedBetween('', 'git branch -qD spike');
    expect((await log({ ...other.options, deleted: true })).flatMap(({ deleted }) => deleted)).toEqual(['idea']);
  });

  test('the command says what happened, when, where, and whether it was pushed', async () => {
    const repo = await savedBetween(
      'git update-ref refs/remotes/origin/main HEAD~; echo mine > g; git add g',
      'git reset -q --hard HEAD~2',
    );
    const lines = [
      'gitbak undo',
      'gitbak log',
      'gitbak now --vault -quiet 2>/dev/null; gitbak undo --list',
      'gitbak undo event:9',
      'gitbak undo event:1 --yes',
      'gitbak undo event:2 --dry-run',
    ];
    expect(await transcript(repo, ...lines)).toMatchSnapshot();
    expect(await json(repo, 'undo', '--list')).toMatchObject([
      { id: 'event:2', kind: 'undo' },
      { id: 'event:1', kind: 'reset', time: expect.any(String), isUndone: true },
    ]);
  });

  test('on a terminal, undo offers the likeliest event first, and then goes further back', async () => {
    const repo = await savedBetween('echo scrap > scrap', '');
    const good = repo.git('rev-parse', 'main', 'spike');
    for (const script of ['git branch -qD spike', 'git reset -q --hard HEAD~', 'rm scrap']) {
      repo.sh(script);
      await now(repo.options);
    }
    for (const first of ['event:2', 'event:1']) {
      const run = onTerminal(repo, ['undo']);
      await run.sees(`> ${first}`);
      run.type('\r');
      await run.sees('Go ahead?');
      run.type('y\n');
      expect((await run.exited).code).toBe(0);
    }
    expect(repo.git('rev-parse', 'main', 'spike')).toBe(good);
  });

  test('the picker of checkpoints opens on the one before a wipe', async () => {
    const repo = await savedBetween('echo mine > g', 'git reset -q --hard');
    await now(repo.options);
    const run = onTerminal(repo, ['restore']);
    await run.sees('2 of 2');
    run.type('\r');
    await run.sees('Going back to shadow/1');
  });
});

describe('restore', () => {
  test('--merge brings the uncommitted changes onto newer commits, and a plain restore offers it', async () => {
    const repo = await savedBetween(
      'sed -i s/^2$/mine/ long; echo new > n; echo mine > g',
      'git checkout -q .; rm n; sed -i s/^29$/theirs/ long; echo theirs > g; git commit -qam theirs',
    );
    expect((await gitbak(repo, 'restore', '1', '--dry-run')).stdout).toContain('add: --merge');
    const request = { ...repo.options, when: '1', merge: true };
    await expect(restore(request)).rejects.toThrow('later edits conflict with the changes of shadow/1, in "g"');
    expect((await gitbak(repo, 'restore', '1', '--merge', '--conflict-markers', '--yes')).code).toBe(1);
    expect(repo.sh('grep "[a-z]" long; cat n; grep -c "^[<>]" g')).toBe('mine\ntheirs\nnew\n2');
    await undo(repo.options);
    expect(repo.git('status', '-s')).toBe('');
  });

  test('with no WHEN, each goes further back, and last~N counts back', async () => {
    const repo = makeRepo();
    for (const text of ['good', 'worse', 'worst']) {
      repo.write('f', text);
      await now(repo.options);
    }
    expect(String((await showFile({ ...repo.options, when: 'last~2', path: 'f' })).content)).toBe('good');
    await expect(restore({ ...repo.options, when: 'last~3' })).rejects.toThrow('has only 2 checkpoints before it');
    for (const text of ['worse', 'good', 'one\n']) {
      await restore({ ...repo.options, paths: ['f'] });
      expect(repo.read('f')).toBe(text);
    }
    await expect(restore({ ...repo.options, paths: ['f'] })).rejects.toThrow('oldest saved version');
  });
});

describe('after a kill', () => {
  test('an event that is in the log is not recorded again, though the same mishap later is', async () => {
    const repo = await savedBetween('echo mine > g', 'cp .git/gitbak/look.json .git/old; git checkout -q g');
    await now(repo.options);
    const [summary] = await summaries(repo);
    repo.sh('cp .git/old .git/gitbak/look.json');
    expect(await summaries(repo)).toEqual([summary]);
    await now(repo.options);
    repo.sh('echo mine > g');
    await now(repo.options);
    repo.sh('git checkout -q g');
    expect(await summaries(repo)).toEqual([summary, summary]);
  });

  test('a stash that was left out of order is put in order', async () => {
    const repo = await savedBetween('', '');
    const [good, oldest] = [wholeState(repo), repo.git('rev-parse', 'stash@{2}')];
    repo.sh('git stash drop -q stash@{2}');
    await now(repo.options);
    repo.git('stash', 'store', '-m', 'On main: try 1', oldest);
    await undoLast(repo);
    expect(wholeState(repo)).toEqual(good);
  });
});
