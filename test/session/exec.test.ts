import { expect, test } from 'vitest';
import { eventually, gate, gitbak, interceptGit, isSaved, json, ready, start } from '../helpers/command.js';
import { makeRepo } from '../helpers/repo.js';
import { startSession } from '../helpers/session.js';

/** A watching `exec` whose command runs until `end`. */
async function agent(repo, name) {
  const { script, reached, open } = gate(name);
  const run = start(repo, ['exec', '--watch', '--settle', '20ms', '--', 'sh', '-c', script]);
  await reached();
  return {
    pid: run.child.pid,
    end() {
      open();
      return run.exited;
    },
  };
}

test('any number run at once, and each stays covered when the others end', async () => {
  const repo = makeRepo();
  // So that all three find the work tree free.
  interceptGit('--show-toplevel', 'touch ~/came.$$; until [ $(ls ~/came.* | wc -l) -ge 3 ]; do sleep 0.03; done');
  const agents = await Promise.all(['a', 'b', 'c'].map((name) => agent(repo, name)));
  while (agents.length > 0) {
    await isSaved(repo, `with ${agents.length}`);
    const { pid } = await json(repo, 'status');
    const [holder] = agents.splice(
      agents.findIndex((each) => each.pid === pid),
      1,
    );
    expect(await holder.end()).toMatchObject({ code: 0, stderr: expect.not.stringMatching(/error|warning/) });
  }
});

test("its session gives way to the user's without a word, and comes back", async () => {
  const repo = makeRepo();
  const running = await agent(repo, 'a');
  const session = await ready(repo, ['--branch', 'work']);
  expect(await json(repo, 'status')).toMatchObject({ pid: session.child.pid, mode: 'session-branch' });
  expect((await session.stop()).stderr).toBe('');
  await isSaved(repo, 'afterwards');
  expect((await running.end()).stderr).not.toMatch(/error|warning/);
});

test('it stands in for a session that is suspended', async () => {
  const repo = makeRepo();
  const session = await ready(repo, ['--shadow']);
  session.child.kill('SIGSTOP');
  await eventually(async () => expect((await json(repo, 'status')).running).toBe(false));
  expect([(await gitbak(repo, 'exec', '--', 'sh', '-c', 'echo two > f')).code, repo.holds('two\n')]).toEqual([0, true]);
});

test("it keeps to the last session's patterns", async () => {
  const repo = makeRepo();
  repo.sh('mkdir private; echo customers > private/x');
  await (await startSession(repo, { shadow: true, exclude: ['private/'] })).stop();
  await gitbak(repo, 'exec', '--', 'sh', '-c', 'echo two > f');
  await gitbak(repo, 'now', '-m', 'later');
  expect([repo.holds('two\n'), repo.holds('customers\n')]).toEqual([true, false]);
});

test("variables with the original's names are the command's alone", async () => {
  const [repo, other] = [makeRepo(), makeRepo()];
  const env = { LOG_FILE: 'app.log', REPO_PATH: other.root, DEBUG: '1', COMMIT_PREFIX: 'theirs' };
  await start(repo, ['exec', '--', 'sh', '-c', 'echo $DEBUG $COMMIT_PREFIX > $LOG_FILE'], { env }).exited;
  expect([repo.read('app.log'), repo.holds('1 theirs\n'), other.ids()]).toEqual(['1 theirs\n', true, []]);
  expect(repo.git('log', '-1', '--format=%s', 'gitbak/shadow/2')).toMatch(/^\[gitbak\]/);
});

test('it outlasts a fault, and says at once when gitbak stop ends its saving', async () => {
  const repo = makeRepo();
  const { script, reached, open } = gate();
  const run = start(repo, ['exec', '--json', '--interval', '20ms', '--', 'sh', '-c', script]);
  await reached();
  repo.sh('mv .git/objects .git/away');
  await run.sees('"streak":6');
  repo.sh('mv .git/away .git/objects');
  await isSaved(repo, 'afterwards');
  await gitbak(repo, 'stop');
  await eventually(() => repo.sh("grep -q 'saves nothing more' ~/.local/share/gitbak/logs/*"));
  open();
  expect((await run.exited).code).toBe(0);
});
