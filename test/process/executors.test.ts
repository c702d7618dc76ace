import { existsSync } from 'node:fs';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { ChildProcessExecutor } from '../../src/process/child-process.js';
import { loggingExecutor } from '../../src/process/executors.js';
import { SimpleGitExecutor } from '../../src/process/simple-git.js';
import { RecordingExecutor, ScriptedExecutor, ScriptedInteractor } from '../../src/testing.js';
import { eventually, installPrograms } from '../helpers/command.js';
import { folder, makeRepo } from '../helpers/repo.js';

describe.each([
  ['child_process', new ChildProcessExecutor()],
  ['simple-git', new SimpleGitExecutor()],
])('%s', (_name, executor) => {
  const fake = (body, request = {}) => {
    installPrograms({ git: body });
    return executor.execute({ args: ['status'], cwd: folder(), ...request });
  };

  test('gives raw bytes, the exit code and the duration', async () => {
    const result = await fake("printf '\\377a\\0'; printf '\\376' >&2; exit 3");
    expect(result).toEqual({
      stdout: Buffer.from([255, 97, 0]),
      stderr: Buffer.from([254]),
      exitCode: 3,
      durationMs: expect.any(Number),
    });
  });

  test('a silent failure is still a failure', async () => {
    expect((await fake('exit 1')).exitCode).toBe(1);
  });

  test('passes stdin, and closes it when there is none', async () => {
    const stdin = Buffer.alloc(300_000, 200);
    expect((await fake('cat', { stdin })).stdout.equals(stdin)).toBe(true);
    expect((await fake('cat')).stdout).toHaveLength(0);
  });

  test('uses no shell', async () => {
    const args = ['log', '$(touch x)', 'a b; *'];
    expect(String((await fake('printf "%s|" "$@"', { args })).stdout)).toBe('log|$(touch x)|a b; *|');
  });

  test("drops redirecting variables, and keeps the user's", async () => {
    const kept = { GIT_SSH_COMMAND: 'ssh -i key', GIT_AUTHOR_NAME: 'A', GIT_CONFIG_GLOBAL: '/g', EDITOR: 'ed' };
    Object.assign(process.env, kept, { GIT_DIR: '/elsewhere', GIT_WORK_TREE: '/elsewhere', GIT_INDEX_FILE: '/i' });
    const lines = String((await fake('env', { env: { GIT_INDEX_FILE: '/own' } })).stdout).split('\n');
    expect(lines).toEqual(
      expect.arrayContaining([...Object.entries(kept).map((pair) => pair.join('=')), 'GIT_INDEX_FILE=/own']),
    );
    expect(lines.filter((line) => line.includes('/elsewhere'))).toEqual([]);
  });

  test('runs the real git, with -c', async () => {
    const request = { args: ['-c', 'core.hooksPath=/dev/null', 'log', '--format=%s'], cwd: makeRepo().root };
    expect(String((await executor.execute(request)).stdout)).toBe('start\n');
  });

  test('"git never ran" is an error', async () => {
    const request = { args: ['status'], cwd: folder() };
    await expect(executor.execute({ ...request, cwd: '/no/such/folder' })).rejects.toMatchObject({
      reason: 'not-started',
    });
    process.env.PATH = folder();
    await expect(executor.execute(request)).rejects.toMatchObject({
      reason: 'not-started',
      message: 'git was not found',
    });
  });

  test.each([
    ['timeout', 'exec sleep 100', { timeoutMs: 20 }],
    ['aborted', 'exec sleep 100', { signal: AbortSignal.abort() }],
    ['killed', 'kill -9 $$', {}],
    ['output-limit', 'exec yes', { maxOutputBytes: 1000 }],
  ])('rejects with the reason %s', async (reason, body, request) => {
    await expect(fake(body, request)).rejects.toMatchObject({ name: 'CommandError', reason });
  });

  test('an abort ends a running process', async () => {
    const controller = new AbortController();
    const running = fake('touch ~/started; exec sleep 100', { signal: controller.signal });
    await eventually(() => expect(existsSync(`${process.env.HOME}/started`)).toBe(true));
    controller.abort();
    await expect(running).rejects.toMatchObject({ reason: 'aborted' });
  });
});

test('SIGTERM comes first, then SIGKILL, for the descendants too', async () => {
  const repo = makeRepo();
  const controller = new AbortController();
  const script = "trap 'touch termed' TERM; (trap '' TERM; touch started; exec sleep 100) & echo $! > pid; wait; wait";
  const request = { command: 'sh', args: ['-c', script], cwd: repo.root, signal: controller.signal };
  const running = new ChildProcessExecutor().execute(request);
  await eventually(() => expect(repo.has('started') && repo.has('pid')).toBe(true));
  controller.abort();
  await expect(running).rejects.toMatchObject({ reason: 'aborted' });
  expect(repo.has('termed')).toBe(true);
  await eventually(() => expect(repo.succeeds('grep -qE "^State:.[RS]" /proc/$(cat pid)/status')).toBe(false));
});

test('the fakes script, record and log', async () => {
  const request = { args: ['log', 'a b'], cwd: '/' };
  const scripted = new ScriptedExecutor(({ args }) => ({ stdout: args[0] })).enqueue(
    { exitCode: 2 },
    new Error('gone'),
  );
  const recording = new RecordingExecutor(scripted);
  const lines = [];
  const executor = loggingExecutor(recording, (line) => lines.push(line));
  expect((await executor.execute(request)).exitCode).toBe(2);
  await expect(executor.execute(request)).rejects.toThrow('gone');
  expect(String((await executor.execute(request)).stdout)).toBe('log');
  expect(recording.calls.map(({ result, error }) => result?.exitCode ?? error.message)).toEqual([2, 'gone', 0]);
  expect(lines.slice(0, 2)).toEqual(["git log 'a b': exit 2 in 0ms", "git log 'a b': gone"]);
  await expect(new ScriptedExecutor([]).execute(request)).rejects.toThrow('no reply is scripted for: git log');
  await expect(new ScriptedInteractor([]).promptYesNo('Why?')).rejects.toThrow('no answer is scripted');
});

describe('a program that answers line by line', () => {
  const answering = (script) => {
    const [executor, cwd] = [new ChildProcessExecutor(), folder()];
    return (stdin, request = {}) =>
      executor.execute({ command: 'sh', args: ['-c', script], cwd, stdin, lastOutput: 'end\n', ...request });
  };
  const ECHO = 'while read line; do echo $$ $line; done';
  const pidOf = ({ stdout }) => Number.parseInt(stdout, 10);

  test('is kept for a like request, gets each answer apart, and ends by itself', async () => {
    vi.useFakeTimers();
    onTestFinished(() => void vi.useRealTimers());
    const ask = answering(ECHO);
    const pid = pidOf(await ask('one\nend\n'));
    expect(String((await ask('two\nend\n')).stdout)).toBe(`${pid} two\n${pid} end\n`);
    expect(pidOf(await ask('end\n', { env: { OTHER: '1' } }))).not.toBe(pid);
    expect((await Promise.all([ask('end\n'), ask('end\n')])).map(pidOf)).toEqual([pid, pid]);
    expect((await Promise.all([ask('end\n'), ask('end\n', { purpose: 'read' })])).map(pidOf)[1]).not.toBe(pid);
    vi.runAllTimers();
    vi.useRealTimers();
    await eventually(() => expect(existsSync(`/proc/${pid}`)).toBe(false));
  });

  test('still has its deadline and its exit code on a later request', async () => {
    const ask = answering(
      'while read line; do case $line in hang) exec cat >/dev/null;; fail) exit 3;; esac; echo $line; done',
    );
    await ask('end\n');
    await expect(ask('hang\n', { timeoutMs: 50 })).rejects.toMatchObject({ reason: 'timeout' });
    await ask('end\n');
    expect((await ask('fail\n')).exitCode).toBe(3);
    expect(String((await ask('end\n')).stdout)).toBe('end\n');
  });
});
