import { describe, expect, onTestFinished, test } from 'vitest';
import { log, prune, restore, revert, show, status, turns, undo } from '../../src/index.js';
import { PAYLOADS, playAgent, runHook, summaryOf } from '../helpers/agent.js';
import {
  eventually,
  gate,
  gitbak,
  hintOf,
  installPrograms,
  interceptGit,
  json,
  ready,
  start,
  transcript,
} from '../helpers/command.js';
import { emptyRepo, makeRepo, Repo } from '../helpers/repo.js';

const edit = (line, word) => `sed -i 's/^${line}$/${word}/' n`;

test.each(Object.keys(PAYLOADS))(
  "%s: a turn is what its tools did, and goes without the user's edits",
  async (name) => {
    const repo = makeRepo();
    repo.sh('seq 30 > n; echo draft > notes');
    const agent = playAgent(repo, name);
    await agent.prompt('tidy up');
    await agent.tool(`${edit(2, 'agent')}; rm notes`);
    repo.sh(`${edit(12, 'between')}; touch mine`);
    await agent.tool(`${edit(22, 'agent')}; touch made`, 'failed');
    await agent.fire('stop');
    repo.sh(edit(28, 'later'));
    expect(await summaryOf(repo)).toEqual([`${name} tidy up: n,notes,made`]);

    const before = repo.userState();
    await revert({ ...repo.options, when: 'turn:last' });
    expect(repo.sh('grep "[a-z]" n; ls | xargs')).toBe('between\nlater\nf mine n notes');
    await undo(repo.options);
    expect(repo.userState()).toBe(before);
    await restore({ ...repo.options, when: 'turn:1' });
    expect([repo.sh('ls | xargs'), repo.read('n')]).toEqual(['f n notes', `${repo.sh('seq 30')}\n`]);
  },
);

describe('a turn', () => {
  test("is one turn when the hook fires twice, under another agent's name", async () => {
    const repo = emptyRepo();
    const agent = playAgent(repo, 'copilot', { hooks: ['claude', 'copilot'] });
    for (const name of ['a', 'b']) {
      await agent.prompt('again');
      await agent.tool(`touch ${name}`);
      repo.sh(`touch user-${name}`);
      await agent.fire('stop');
    }
    expect(await summaryOf(repo)).toEqual(['copilot again: b', 'copilot again: a']);
    expect((await revert({ ...repo.options, when: 'turn:1' })).removed).toEqual(['a']);
  });

  test('covers parallel tools, and says where another agent overlapped', async () => {
    const repo = makeRepo();
    const [one, other] = [playAgent(repo), playAgent(repo, 'codex')];
    await one.prompt('one');
    await other.prompt('other');
    await Promise.all(['x', 'y'].map((call) => one.fire('before', { call })));
    repo.sh('touch x');
    await one.fire('after', { call: 'x' });
    await other.tool('touch shared');
    repo.sh('touch y');
    await one.fire('after', { call: 'y' });
    await other.tool('touch own; git add -A; git commit -qm all');
    expect(
      await transcript(repo, 'gitbak log --turns', 'gitbak log', 'gitbak revert turn:1 --dry-run'),
    ).toMatchSnapshot();
  });

  test('guesses at a tool that ends without a word or is interrupted, and leaves out the wait for an answer', async () => {
    const repo = makeRepo();
    const agent = playAgent(repo);
    await agent.prompt('first');
    await agent.tool('touch silent', null);
    await agent.fire('before', { call: 'q', tool: 'AskUserQuestion' });
    await agent.fire('stop');
    await agent.prompt('second');
    await agent.fire('before', { call: 'q', tool: 'AskUserQuestion' });
    repo.sh('touch while-asked');
    await agent.fire('after', { call: 'q', tool: 'AskUserQuestion' });
    await agent.tool('touch interrupted', null);
    await agent.prompt('third');
    expect(await summaryOf(repo)).toEqual(['claude third: ', 'claude second: interrupted', 'claude first: silent']);
    expect((await turns(repo.options)).map(({ isIncomplete }) => isIncomplete)).toEqual([false, true, true]);
  });

  test('follows the agent into a linked work tree, and covers a submodule', async () => {
    const repo = makeRepo();
    repo.sh(`git -c protocol.file.allow=always submodule -q add ${makeRepo().root} sub; git commit -qm sub`);
    const agent = playAgent(repo);
    await agent.prompt('move');
    agent.cwd = repo.path('sub');
    await agent.tool('echo agent > sub/f; git worktree add -q ~/side');
    const side = new Repo(`${process.env.HOME}/side`);
    agent.cwd = side.root;
    await agent.tool('echo agent > ~/side/f');
    expect([await summaryOf(repo), await summaryOf(side)]).toEqual([['claude move: sub/f'], ['claude move: f']]);
    expect((await show({ ...repo.options, when: 'turn:1' })).turn.elsewhere).toEqual(['side']);
    installPrograms();
    repo.sh(`${hintOf((await gitbak(repo, 'revert', 'turn:1', '--yes')).stderr)} --yes`);
    expect([repo.read('sub/f'), side.read('f')]).toEqual(['one\n', 'one\n']);
  });

  test('leaves out what the user did while the agent was in another work tree', async () => {
    const repo = makeRepo();
    repo.sh('git worktree add -q ~/side');
    const agent = playAgent(repo);
    await agent.prompt('go and come back');
    for (const [call, cwd] of [
      ['go', `${process.env.HOME}/side`],
      ['back', repo.root],
    ]) {
      await agent.fire('before', { call });
      agent.cwd = cwd;
      await agent.fire('after', { call });
      repo.sh('touch mine');
    }
    expect(await turns(repo.options)).toMatchObject([{ files: [], isIncomplete: true }]);
  });

  test('begins with the edits that were there, also when they are hidden or cannot be saved', async () => {
    const repo = makeRepo();
    repo.sh('git config gitbak.hidden true; git config filter.x.clean false; touch mine');
    const agent = playAgent(repo);
    await agent.tool('touch one');
    repo.sh("echo mine > f; echo 'f filter=x' > .git/info/attributes");
    await agent.tool('rm .git/info/attributes; touch two');
    await revert({ ...repo.options, when: 'turn:1' });
    expect(repo.sh('ls | xargs; cat f')).toBe('f mine\nmine');
  });

  test('outlasts a prune while it runs, and goes on after a stop that was blocked', async () => {
    const repo = makeRepo();
    const agent = playAgent(repo);
    await agent.prompt('long');
    await agent.tool('touch one');
    repo.sh('touch mine');
    await gitbak(repo, 'now');
    await prune({ ...repo.options, keepLast: 1 });
    await agent.tool('touch two');
    await agent.fire('stop');
    await agent.tool('touch three');
    expect(await summaryOf(repo)).toEqual(['claude long: one,three,two']);
  });

  test('is saved by the session that the user runs, on its branch', async () => {
    const repo = makeRepo();
    const session = await ready(repo, ['--branch', 'work', '--watch', '--settle', '1h']);
    const agent = playAgent(repo);
    await agent.prompt('edit');
    await agent.tool('echo two > f; mkdir -p a/b; touch a/b/c');
    expect([repo.files('work'), (await status(repo.options)).pid]).toEqual([['a/b/c', 'f'], session.child.pid]);
    expect((await log(repo.options))[0].turn.id).toBe('turn:1');
  });

  test('is kept whole by retention, or dropped whole with its prompt', async () => {
    const repo = makeRepo();
    const agent = playAgent(repo);
    for (const name of ['old', 'new']) {
      repo.sh(`echo ${name} > user`);
      await agent.prompt(`the ${name} prompt`);
      for (const step of [1, 2]) await agent.tool(`touch ${name}${step}`);
    }
    const { removed, turns: dropped } = await prune({ ...repo.options, keepLast: 1 });
    expect([removed, dropped]).toEqual([['shadow/3', 'shadow/2', 'shadow/1'], ['turn:1']]);
    expect([await summaryOf(repo), repo.succeeds('grep -r "old prompt" .git')]).toEqual([
      ['claude the new prompt: new1,new2'],
      false,
    ]);
  });
});

test('a prompt is in one file, for its owner alone, and in none if that is turned off', async () => {
  const repo = makeRepo();
  repo.sh('git config core.sharedRepository all; git config gitbak.debug true; echo two > f');
  await playAgent(repo).prompt('secret-one');
  await playAgent(repo, 'codex', { env: { GITBAK_PROMPTS: 'false' } }).prompt('secret-two');
  repo.sh('git config gitbak.prompts false');
  await playAgent(repo, 'gemini').prompt('secret-three');
  await runHook('claude', '{"prompt": "secret-four", ', { cwd: repo.root });
  expect(repo.sh('grep -rl secret- . ~ | xargs stat -c "%a %n"')).toBe('600 ./.git/gitbak/turns/1.json');
  expect(repo.sh('git cat-file --batch --batch-all-objects')).not.toContain('secret-');
  expect(await summaryOf(repo)).toEqual(['gemini null: ', 'codex null: ', 'claude secret-one: ']);
});

describe('the hook', () => {
  test.each(['', 'null', '{"cwd": 3}', '{"cwd": "/nowhere/at/all"}', '\0\xff'])(
    'is silent for the input %j',
    async (input) => {
      expect(await runHook('nobody', input)).toMatchObject({ code: 0, stdout: '', stderr: '' });
    },
  );

  test('tells the log and status of a failure, until one works again', async () => {
    const repo = makeRepo();
    const agent = playAgent(repo);
    repo.git('config', 'gitbak.maxFileSize', 'big');
    await agent.prompt('x');
    expect((await status(repo.options)).lastError.message).toMatch(/^a hook for claude failed: .*maxFileSize/);
    expect(repo.sh('cat ~/.local/share/gitbak/logs/*')).toContain('a hook for claude failed');
    repo.git('config', '--unset', 'gitbak.maxFileSize');
    await agent.prompt('y');
    expect((await status(repo.options)).lastError).toBe(null);
  });

  test('lets the agent go on when git hangs, and the turn says that it may lack something', async () => {
    const repo = makeRepo();
    const stuck = gate();
    interceptGit('status --porcelain', stuck.script);
    await playAgent(repo).prompt('x');
    stuck.open();
    await eventually(async () => expect((await turns(repo.options))[0]?.isIncomplete).toBe(true));
  });

  test('does not wait for an input that is never closed, and its session ends when idle', async () => {
    const repo = makeRepo();
    repo.write('f', 'two');
    const run = start('/', ['agent', 'hook', 'claude'], { env: { GITBAK_AGENT_IDLE: '200ms' } });
    run.child.stdin.write(JSON.stringify(PAYLOADS.claude('prompt', { cwd: repo.root, session: 's', prompt: 'x' })));
    expect([(await run.exited).code, repo.holds('two')]).toEqual([0, true]);
    await eventually(() => expect(repo.sh('ls .git/gitbak')).not.toMatch(/agent.lock|session.lock/));
  });

  test('has the vault hold everything before a tool that deletes the project', async () => {
    const repo = makeRepo();
    const agent = playAgent(repo);
    await agent.prompt('x');
    await agent.tool('echo precious > f');
    // Its lock goes with the project, so gitbak stop would not find it.
    const { pid } = await json(repo, 'status');
    onTestFinished(() => void repo.succeeds(`kill -9 ${pid}`));
    await agent.tool(`rm -rf ${repo.root}/{.git,f}`, null);
    await gitbak('/', 'rescue', repo.root, '--yes');
    expect(repo.read('f')).toBe('precious\n');
  });
});
