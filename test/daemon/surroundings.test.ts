// The background process outlives the shell, the temporary folder and the repository that it was started with.
import { beforeEach, expect, test } from 'vitest';
import {
  eventually,
  gitbak,
  hintOf,
  installPrograms,
  isSaved,
  json,
  launch,
  start,
  stopBackgroundAfterTest,
} from '../helpers/command.js';
import { emptyRepo, makeRepo } from '../helpers/repo.js';

const QUICK = ['--settle', '20ms'];
const LOCK = '~/.local/share/gitbak/daemon/daemon.lock';

beforeEach(() => {
  installPrograms({ 'notify-send': 'true' });
  stopBackgroundAfterTest();
});

test("each work tree has its own shell's PATH and ssh agent", async () => {
  const [first, repo, remote] = [makeRepo(), makeRepo(), emptyRepo('--bare')];
  await gitbak(first, 'start');
  const plainPath = process.env.PATH;
  installPrograms({ upper: 'tr a-z A-Z', 'agent-ssh': '[ -e "$SSH_AUTH_SOCK" ] && exec sh -c "$2"' });
  repo.sh(`git config filter.up.clean upper; echo 'g filter=up' > .git/info/attributes; echo quiet > g; touch ~/agent
    git config core.sshCommand agent-ssh; git config ssh.variant simple; git remote add backup mock:${remote.root}`);
  const env = { SSH_AUTH_SOCK: `${process.env.HOME}/agent`, MY_TOKEN: 'not for the disk' };
  await start(repo, ['start', '--push', 'backup'], { env }).exited;
  await eventually(() => expect(remote.holds('QUIET\n')).toBe(true));
  expect(repo.sh(`cat ${LOCK}/../worktrees.json`)).not.toContain('not for the disk');
  await start(repo, ['start'], { env: { PATH: plainPath } }).exited;
  repo.write('g', 'later');
  await gitbak(repo, 'stop');
  expect(remote.holds('LATER')).toBe(true);
});

test('status tells what the saving process sees, not what the asking shell would', async () => {
  const repo = makeRepo();
  repo.sh("git config filter.up.clean upper; echo 'g filter=up' > .git/info/attributes; echo quiet > g");
  expect((await gitbak(repo, 'start')).stderr).toContain('skipped "g"');
  installPrograms({ upper: 'tr a-z A-Z' });
  expect((await json(repo, 'status')).skipped).toMatchObject([{ path: 'g', reason: 'unreadable' }]);
  await gitbak(repo, 'start');
  expect([(await json(repo, 'status')).skipped, repo.holds('QUIET\n')]).toEqual([[], true]);
});

test('a process that is suspended is not called running, and the hint resumes it', async () => {
  const repo = makeRepo();
  const { pid } = await json(repo, 'start');
  process.kill(pid, 'SIGSTOP');
  const { running, lastError } = await json(repo, 'status');
  expect([running, (await json('/', 'status', '--all')).workTrees[0].state]).toEqual([false, 'failing']);
  repo.sh(hintOf(lastError.hint));
  expect((await json(repo, 'status')).running).toBe(true);
});

test('the same process goes on after the temporary folder has been cleaned', async () => {
  const repo = makeRepo();
  const { pid } = await json(repo, 'start', '--settle', '1h');
  repo.sh('rm -r $TMPDIR/gitbak-*; echo last > f');
  expect(await json('/', 'status', '--all')).toMatchObject({ pid, workTrees: [{ state: 'protected' }] });
  expect([(await gitbak(repo, 'stop')).code, repo.holds('last\n')]).toEqual([0, true]);
});

test.each([
  ['with /proc', ''],
  ['without /proc', "fs.readFileSync = (path, ...rest) => read(/^.proc./.test(path) ? '/absent' : path, ...rest)"],
])("%s, a process that was given a dead gitbak's id gets no signal", async (_name, patch) => {
  const repo = makeRepo();
  repo.write(
    '.git/patch.cjs',
    `const fs = require('fs'), read = fs.readFileSync; ${patch}; require('module').syncBuiltinESMExports()`,
  );
  process.env.NODE_OPTIONS = `--require ${repo.path('.git/patch.cjs')}`;
  const { pid } = await json(repo, 'start');
  process.kill(pid, 'SIGKILL');
  const bystander = launch('/', 'cat', []);
  // In place, because a lock is tied to its file's inode.
  repo.sh(`for file in ${LOCK}/* .git/gitbak/session.lock/*; do
    text=$(sed 's/"pid":${pid}/"pid":${bystander.child.pid}/' $file); echo "$text" > $file; done`);
  expect((await gitbak(repo, 'start')).code).toBe(0);
  bystander.child.stdin.end();
  expect(await bystander.exited).toMatchObject({ code: 0, signal: null });
});

test.each([
  ['all gone', '', ''],
  ["gone but for gitbak's empty folder", '! -path .git/gitbak', '.git/gitbak'],
])('nothing is written into a .git that is being removed, and is %s', async (_, spared, left) => {
  const repo = makeRepo();
  await gitbak(repo, 'start', ...QUICK);
  await isSaved(repo, 'two');
  await gitbak(repo, 'now');
  repo.sh(`find .git -mindepth 1 ${spared} -delete; echo three > f`);
  await eventually(() => repo.sh("grep -q 'is gone' ~/.local/share/gitbak/logs/*"));
  expect(repo.sh('find .git -mindepth 1')).toBe(left);
});

test('new flags say what they drop, and the hint keeps it all', async () => {
  const [repo, remote] = [makeRepo(), emptyRepo('--bare')];
  await gitbak(repo, 'start', '--push', remote.root, '--exclude', 'my notes', '--branch', 'work');
  repo.sh("echo A=1 > .env; echo mine > 'my notes'");
  const { stderr } = await gitbak(repo, 'start', '--include', '/.env', '--exclude', 'my*');
  expect(stderr).toContain(`drops: --branch work --continue --exclude 'my notes' --push ${remote.root}`);
  await launch(repo, 'sh', ['-c', hintOf(stderr)]).exited;
  await eventually(() => expect(remote.holds('A=1\n')).toBe(true));
  expect([repo.files('work'), repo.holds('mine\n')]).toEqual([['.env', 'f'], false]);
});

test('the hint for a skipped file keeps the flags, and works from another folder', async () => {
  const repo = makeRepo();
  repo.write("Tom's notes: git tips/.env", 'A=1\n');
  repo.write('notes', 'mine\n');
  const { stderr } = await gitbak('/', 'start', '--exclude', 'notes', repo.root);
  const { stderr: said } = await launch('/', 'sh', ['-c', hintOf(stderr)]).exited;
  expect([said.includes('drops'), repo.holds('A=1\n'), repo.holds('mine\n')]).toEqual([false, true, false]);
});
