import { describe, expect, test } from 'vitest';
import { revert, turns } from '../../src/index.js';
import { playAgent, summaryOf } from '../helpers/agent.js';
import { gitbak, hintOf, installPrograms } from '../helpers/command.js';
import { folder, makeRepo, Repo } from '../helpers/repo.js';

describe('a tool that names its file', () => {
  test("claims only that, with a formatter's rewrite, and another agent's shell leaves it out", async () => {
    const repo = makeRepo();
    const [agent, other] = [playAgent(repo), playAgent(repo, 'codex')];
    await agent.prompt('write');
    await other.prompt('build');
    await other.fire('before', { call: 'make' });
    await agent.write(repo.path('f'), 'echo agent > f; touch built');
    await other.fire('after', { call: 'make' });
    repo.sh('echo formatted > f; touch mine');
    await agent.fire('stop');
    expect(await summaryOf(repo)).toEqual(['codex build: built', 'claude write: f']);
    await revert({ ...repo.options, when: 'turn:1' });
    expect(repo.sh('ls | xargs; cat f')).toBe('built f mine\none');
  });

  test.each([
    ['a sibling', (other) => other.root],
    [
      'an ignored repository',
      (other, repo) => repo.sh(`echo in > .git/info/exclude; mv ${other.root} in; echo $PWD/in`),
    ],
  ])('has it saved in %s, and revert leads to that part', async (_, place) => {
    const repo = makeRepo();
    const other = new Repo(place(makeRepo(), repo));
    other.write('f', 'unsaved');
    const agent = playAgent(repo);
    await agent.prompt('reach over');
    await agent.write(other.path('f'), `echo agent > ${other.path('f')}`);
    await agent.fire('stop');
    expect(await summaryOf(other)).toEqual(['claude reach over: f']);
    installPrograms();
    const { stderr } = await gitbak(repo, 'revert', 'turn:last', '--yes');
    repo.sh(`${hintOf(stderr)} --yes`);
    expect(other.read('f')).toBe('unsaved');
  });

  test('has it saved below a plain folder, where a shell is then seen too', async () => {
    const repo = makeRepo();
    const agent = playAgent(repo);
    agent.cwd = process.env.TMPDIR;
    await agent.prompt('from above');
    await agent.write(repo.path('f'), 'echo agent > f');
    await agent.tool('touch made');
    expect(await summaryOf(repo)).toEqual(['claude from above: f,made']);
  });

  test('has it read afresh, though no watcher heard of its last write', async () => {
    const repo = makeRepo();
    repo.sh('ln f ~/link');
    const agent = playAgent(repo);
    await agent.prompt('x');
    await agent.tool('true');
    repo.sh('echo unheard > ~/link');
    await agent.write(repo.path('f'), 'rm f');
    expect(repo.holds('unheard\n')).toBe(true);
  });
});

test('a turn names what it destroyed that no checkpoint holds, and the hint saves it from then on', async () => {
  const repo = makeRepo();
  const outside = `${folder()}/notes`;
  repo.sh(
    'printf ".env\\n*.db\\n" > .git/info/exclude; echo key > .env; echo 1 > a.db; echo 1 > mine.db; echo key > id_rsa',
  );
  const agent = playAgent(repo);
  await agent.prompt('clean');
  await agent.tool('rm .env id_rsa; echo 22 > a.db');
  repo.sh('rm mine.db');
  await agent.write(outside, `touch ${outside}`);
  await agent.fire('stop');
  expect((await turns(repo.options))[0].unsaved.map(({ path, detail }) => `${path}: ${detail}`)).toEqual([
    `${outside}: in no work tree that gitbak saves`,
    'id_rsa: skipped, deleted',
    '.env: ignored, deleted',
    'a.db: ignored, changed',
  ]);
  installPrograms();
  const { stderr } = await gitbak(repo, 'revert', 'turn:1', '--yes');
  repo.sh(`${hintOf(stderr)}; echo again > id_rsa`);
  await agent.turn('once more', 'rm id_rsa');
  await revert({ ...repo.options, when: 'turn:2' });
  expect(repo.read('id_rsa')).toBe('again\n');
});

describe('what a prompt caused stays in its turn:', () => {
  test('a subagent that writes after the next prompt', async () => {
    const repo = makeRepo();
    const agent = playAgent(repo);
    const more = { agent_id: 'helper' };
    await agent.prompt('first');
    await agent.fire('SubagentStart', { more });
    await agent.fire('stop');
    await agent.turn('second', 'touch two');
    await agent.fire('before', { call: 'late', more });
    repo.sh('touch one');
    await agent.fire('after', { call: 'late', more });
    expect(await summaryOf(repo)).toEqual(['claude second: two', 'claude first: one']);
  });

  test('a shell in the background, and what the agent does on its notice', async () => {
    const repo = makeRepo();
    const agent = playAgent(repo);
    await agent.prompt('first');
    for (const kind of ['before', 'after']) await agent.fire(kind, { call: 'b', input: { run_in_background: true } });
    await agent.fire('stop');
    repo.sh('touch background');
    await agent.turn('<task-notification><task-id>t</task-id><tool-use-id>b</tool-use-id>', 'touch woken');
    expect(await summaryOf(repo)).toEqual(['claude first: background,woken']);
  });

  test('a tool that runs when the next prompt is typed', async () => {
    const repo = makeRepo();
    const agent = playAgent(repo, 'codex');
    await agent.prompt('first');
    await agent.fire('before', { call: 'slow' });
    await agent.prompt('second');
    repo.sh('touch slow');
    await agent.fire('after', { call: 'slow' });
    expect(await summaryOf(repo)).toEqual(['codex second: ', 'codex first: slow']);
  });
});
