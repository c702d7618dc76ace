import { describe, expect, test } from 'vitest';
import { revert, undo } from '../../src/index.js';
import { playAgent, summaryOf } from '../helpers/agent.js';
import { gitbak, hintOf, installPrograms, ready } from '../helpers/command.js';
import { makeRepo } from '../helpers/repo.js';

const WORK = 'echo staged > s; git add s; echo edited >> s; echo draft > notes';
const stateOf = (repo) => `${repo.userState()}\n${repo.git('stash', 'list', '--format=%H %gs')}`;

describe('the undo of a turn', () => {
  test.each([
    ['two commits', '', 'echo a > f; git commit -qam a', 'git add -A; git commit -qm b'],
    ['an amended commit', '', 'echo a > f; git commit -q --amend -am a'],
    ['a new branch', '', 'git switch -qc idea; echo a > f', 'git commit -qam a; git tag v1'],
    ['a switch', 'git switch -qc old; touch o; git add o; git commit -qm o; git switch -q main', 'git switch -q old'],
    ['a detached HEAD', 'git switch -q --detach', 'echo a > f; git commit -qam a'],
    ['a deleted branch', 'git branch old $(git commit-tree -m old HEAD^{tree})', 'git branch -qD old'],
    ['a hard reset', 'echo two > f; git commit -qam two; git reset -q', 'git reset -q --hard HEAD~; git clean -qfd'],
    ['the stash', 'echo kept > f; git stash -q', 'git stash drop -q', 'git stash -qu'],
    ['the index', '', 'git add -A'],
  ])('takes back %s, and can itself be undone', async (_, scene, ...tools) => {
    const repo = makeRepo();
    repo.sh(`${scene}\n${WORK}`);
    const before = stateOf(repo);
    await playAgent(repo).turn('go', ...tools);
    const after = stateOf(repo);
    await undo({ ...repo.options, event: 'turn:last' });
    expect(stateOf(repo)).toBe(before);
    await undo(repo.options);
    expect(stateOf(repo)).toBe(after);
  });

  test("leaves the user's commit on top, and a branch that they made between its tools", async () => {
    const repo = makeRepo();
    const agent = playAgent(repo);
    await agent.prompt('go');
    await agent.tool('echo agent > f; git commit -qam agent');
    repo.sh('git branch between');
    await agent.tool('git branch agents');
    repo.sh('touch mine; git add mine; git commit -qm mine');
    expect((await gitbak(repo, 'undo', 'turn:1', '--yes')).stderr).toContain('HEAD stays where it is');
    expect(repo.sh('git log --format=%s; git branch --format="%(refname:short)"; cat f; ls').split('\n')).toEqual([
      ...['mine', 'agent', 'start', 'between', 'main', 'one', 'f', 'mine'],
    ]);
  });

  test('takes back the bump of a submodule, with the files in there', async () => {
    const repo = makeRepo();
    repo.sh(`git -c protocol.file.allow=always submodule -q add ${makeRepo().root} sub; git commit -qm sub`);
    await playAgent(repo).turn('go', 'echo agent > sub/f; git -C sub commit -qam a; git commit -qam bump');
    await undo({ ...repo.options, event: 'turn:1' });
    expect([repo.git('log', '-1', '--format=%s'), repo.read('sub/f')]).toEqual(['sub', 'one\n']);
  });

  test.each(['in one run', "around a user's edit"])(
    'takes back a generated project that became a repository, %s',
    async (how) => {
      const repo = makeRepo();
      repo.sh('mkdir app; echo mine > app/notes');
      const agent = playAgent(repo);
      await agent.prompt('go');
      await agent.tool('echo 1 | tee app/a app/b');
      if (how !== 'in one run') repo.write('f', 'two');
      await agent.tool('cd app; git init -q; git add .; git commit -qm first; echo 2 > a; echo 1 > c');
      if (how !== 'in one run') repo.write('f', 'three');
      await agent.tool('echo 3 > app/a; echo agent >> app/notes');
      await undo({ ...repo.options, event: 'turn:1' });
      expect(repo.sh('ls app; cat app/notes')).toBe('notes\nmine');
    },
  );

  test('keeps a stash entry whose file is left, and one that was made in another work tree', async () => {
    const repo = makeRepo();
    repo.sh('git worktree add -q ~/side; echo precious > f');
    const agent = playAgent(repo);
    await agent.turn('stash', 'git stash -q');
    repo.sh('echo mine > f');
    await undo({ ...repo.options, event: 'turn:1', skipConflicts: true });
    await agent.turn('wait', 'touch made; cd ~/side; echo other > f; git stash -q');
    await undo({ ...repo.options, event: 'turn:2' });
    expect(repo.sh('git show stash@{0}:f stash@{1}:f; ls')).toBe('other\nprecious\nf');
  });

  test('leads to the work tree that it removed', async () => {
    const repo = makeRepo();
    repo.sh('git worktree add -q ~/side; echo mine > ~/side/f');
    await gitbak(`${process.env.HOME}/side`, 'now');
    await playAgent(repo).turn('tidy', 'git worktree remove -f ~/side; git branch -qD side');
    installPrograms();
    repo.sh(`${hintOf((await gitbak(repo, 'undo', 'turn:1', '--yes')).stderr)} --yes`);
    expect(repo.sh('cd ~/side; git branch --show-current; cat f')).toBe('side\nmine');
  });

  test("says which of its commits stay, and when a commit may be another agent's", async () => {
    const repo = makeRepo();
    const [agent, other] = [playAgent(repo), playAgent(repo, 'codex')];
    const commit = 'git commit -q --allow-empty -m';
    await agent.prompt('go');
    await agent.tool(`${commit} first`);
    repo.sh(`${commit} mine`);
    await agent.fire('before', { call: 'long' });
    await other.turn('too', `${commit} other`);
    await agent.fire('after', { call: 'long' });
    const { stderr } = await gitbak(repo, 'undo', 'turn:1', '--dry-run');
    expect(stderr).toMatch(/overlapped those of turn:2[\s\S]*keeps the commits that turn:1 made before/);
  });

  test("keeps the checkpoints on a session's branch", async () => {
    const repo = makeRepo();
    await ready(repo, ['--branch', 'work', '--watch', '--settle', '1h']);
    await playAgent(repo).turn('go', 'echo agent > f');
    const tip = repo.git('rev-parse', 'work');
    await undo({ ...repo.options, event: 'turn:1' });
    expect([repo.read('f'), repo.succeeds(`git merge-base --is-ancestor ${tip} work`)]).toEqual(['one\n', true]);
  });
});

describe('the revert of a turn', () => {
  test('keeps to files, and gives the command for the rest', async () => {
    const repo = makeRepo();
    const before = stateOf(repo);
    await playAgent(repo).turn('go', 'echo agent > f; git commit -qam agent');
    const { stderr } = await gitbak(repo, 'revert', 'turn:1', '--yes');
    expect([repo.read('f'), repo.git('log', '-1', '--format=%s')]).toEqual(['one\n', 'agent']);
    installPrograms();
    repo.sh(`${hintOf(stderr)} --yes`);
    expect(stateOf(repo)).toBe(before);
  });

  test('takes out an edit in a folder that became a repository during a switch', async () => {
    const repo = makeRepo();
    repo.sh(
      'git switch -qc old; touch o; git add o; git commit -qm o; git switch -q main; mkdir app; echo mine > app/a',
    );
    await playAgent(repo).turn('go', 'git switch -q old; git init -q app; echo agent > app/a');
    expect(await revert({ ...repo.options, when: 'turn:1' })).toMatchObject({ written: ['app/a'], removed: [] });
  });

  test('leaves the files that came with a pull', async () => {
    const repo = makeRepo();
    const upstream = repo.copy();
    upstream.sh('touch theirs; git add theirs; git commit -qm theirs');
    await playAgent(repo).turn('go', `git pull -q ${upstream.root}; touch own`);
    expect(await summaryOf(repo)).toEqual(['claude go: own']);
    expect((await revert({ ...repo.options, when: 'turn:1' })).removed).toEqual(['own']);
  });

  test('leads from a question to the last turn that changed something, and names those of a range', async () => {
    const repo = makeRepo();
    const agent = playAgent(repo);
    for (const name of ['a', 'b']) await agent.turn(name, `touch ${name}`);
    await agent.turn('why?', 'true');
    const range = await revert({ ...repo.options, when: 'turn:1..turn:3', dryRun: true });
    expect(range.turns.map(({ id }) => id)).toEqual(['turn:1', 'turn:2']);
    installPrograms();
    repo.sh(`${hintOf((await gitbak(repo, 'revert', 'turn:last', '--yes')).stderr)} --yes`);
    expect(repo.sh('ls | xargs')).toBe('a f');
  });

  test('ends an interrupted tool, so that later edits are not taken for its own', async () => {
    const repo = makeRepo();
    const agent = playAgent(repo);
    await agent.prompt('go');
    await agent.tool('touch half', null);
    expect((await gitbak(repo, 'revert', 'turn:last', '--yes')).stderr).toContain('a guess');
    repo.sh('touch mine');
    expect([await summaryOf(repo), repo.has('half')]).toEqual([['claude go: half'], false]);
  });
});

test.each(['revert', 'undo'])(
  '%s can keep a file that the user has edited since, and take out the rest',
  async (verb) => {
    const repo = makeRepo();
    await playAgent(repo).turn('go', 'echo agent | tee f made other');
    repo.sh('echo mine >> made');
    const before = repo.userState();
    expect(await gitbak(repo, verb, 'turn:1', '--yes')).toMatchObject({
      code: 1,
      stderr: expect.stringContaining('--skip-conflicts'),
    });
    expect(repo.userState()).toBe(before);
    await gitbak(repo, verb, 'turn:1', '--yes', '--skip-conflicts');
    expect(repo.sh('ls | xargs; cat f made')).toBe('f made\none\nagent\nmine');
  },
);
