import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { createServer as createHttpServer } from 'node:http';
import { createServer } from 'node:net';
import { describe, expect, onTestFinished, test } from 'vitest';
import { fetch, log, now, prune, push, restore, status } from '../../../src/index.js';
import { eventually, gitbak, hintOf, interceptGit, json } from '../../helpers/command.js';
import { lacks } from '../../helpers/environment.js';
import { emptyRepo, folder, makeRepo, Repo } from '../../helpers/repo.js';
import { token } from '../../helpers/secret.js';
import { createSession, startSession } from '../../helpers/session.js';

function remoteOf(repo) {
  const remote = emptyRepo('--bare');
  repo.sh(`git remote add origin ${remote.root}; git push -q origin main`);
  return remote;
}

function cloneOf(url) {
  const clone = new Repo(folder());
  clone.git('clone', '-q', url, '.');
  return clone;
}

async function listen(server) {
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void server.close());
  return `127.0.0.1:${server.address().port}`;
}

async function save(repo, text) {
  repo.write('f', text);
  await now(repo.options);
}

test('through a real git server, a fresh clone gets the work back', async () => {
  const repo = makeRepo();
  const remote = remoteOf(repo);
  const daemon = [
    'daemon',
    '--inetd',
    '--export-all',
    '--enable=receive-pack',
    '--log-destination=none',
    `--base-path=${remote.root}`,
  ];
  const serve = (socket) =>
    spawn('git', daemon, { stdio: [socket, socket, 'ignore'] }).on('exit', () => socket.destroy());
  const url = `git://${await listen(createServer({ pauseOnConnect: true }, serve))}/`;
  repo.git('remote', 'set-url', 'origin', url);
  await save(repo, 'precious');
  expect((await gitbak(repo, 'push', 'origin')).stderr).toContain(
    'whoever can read the remote "origin" can read the checkpoints',
  );
  expect(await gitbak(repo, 'push')).toMatchObject({ code: 0, stderr: '' });

  const clone = cloneOf(remote.root);
  clone.git('remote', 'set-url', 'origin', url);
  expect((await json(clone, 'fetch')).fetched).toBe(1);
  const [{ id }] = await json(clone, 'log', '--all');
  expect(id).toMatch(/^[a-z0-9-]+@shadow\/1$/);
  expect((await gitbak(clone, 'restore', id, '--yes')).code).toBe(0);
  expect(clone.read('f')).toBe('precious');
});

test('two clones, and a copy of one, push the same session; each prunes only its own', async () => {
  const one = makeRepo();
  const remote = remoteOf(one);
  const [two, copy] = [cloneOf(remote.root), new Repo(folder())];
  one.sh(
    'git tag -a v1 -m v1; git config push.followTags true; git config remote.origin.mirror true; git commit -q --allow-empty -m private',
  );
  one.script('.git/hooks/pre-push', 'exit 1');
  const others = remote.git('for-each-ref');
  for (const [repo, name] of [
    [one, 'one'],
    [two, 'two'],
    [copy, 'copy'],
  ]) {
    if (repo === copy) copy.sh(`cp -a ${one.root}/. .`);
    await save(repo, `${name} a`);
    await save(repo, `${name} b`);
    await push({ ...repo.options, remote: 'origin' });
  }
  expect([remote.ids().length, remote.git('for-each-ref', 'refs/heads', 'refs/tags')]).toEqual([8, others]);
  expect((await fetch(one.options)).fetched).toBe(6);
  expect((await prune({ ...one.options, keepLast: 1 })).remotes).toEqual([
    { remote: 'origin', removed: 1, error: null },
  ]);
  expect([remote.ids().length, (await push(one.options)).pushed]).toEqual([7, 0]);
});

test('a ref that was lost here, not pruned, stays on the remote and can be fetched', async () => {
  const repo = makeRepo();
  const remote = remoteOf(repo);
  await save(repo, 'a');
  await push({ ...repo.options, remote: 'origin' });
  repo.git('update-ref', '-d', 'refs/gitbak/shadow/1');
  await push(repo.options);
  expect([remote.ids().length, (await fetch(repo.options)).fetched]).toEqual([1, 1]);
});

test('a mistyped or removed remote is forgotten', async () => {
  const repo = makeRepo();
  remoteOf(repo);
  await save(repo, 'a');
  await expect(push({ ...repo.options, remote: './typo' })).rejects.toThrow('typo');
  await push({ ...repo.options, remote: 'origin' });
  expect((await push(repo.options)).remote).toBe('origin');
  repo.git('remote', 'remove', 'origin');
  expect((await status(repo.options)).remotes).toEqual([]);
});

test('a URL whose first push broke off is no typo, since it may hold checkpoints', async () => {
  const [repo, other] = [makeRepo(), emptyRepo('--bare')];
  remoteOf(repo);
  await save(repo, 'a');
  other.script('hooks/post-receive', `mv ${other.root} ${other.root}-away; kill -9 $PPID`);
  await expect(push({ ...repo.options, remote: other.root })).rejects.toThrow();
  await push({ ...repo.options, remote: 'origin' });
  expect((await status(repo.options)).remotes.map(({ remote }) => remote)).toContain(other.root);
});

test('nothing is forced', async () => {
  const repo = makeRepo();
  const remote = remoteOf(repo);
  await save(repo, 'a');
  await push({ ...repo.options, remote: 'origin' });
  const [id] = remote.ids();
  remote.git('update-ref', `refs/gitbak/${id}`, 'main');
  await expect(push(repo.options)).rejects.toThrow('holds other commits');
  expect(remote.show(`gitbak/${id}`, 'f')).toBe('one');
});

test('nothing leaves unless a remote is named', async () => {
  const repo = makeRepo();
  const remote = remoteOf(repo);
  await save(repo, 'a');
  await expect(push(repo.options)).rejects.toThrow('no remote is named');
  for (const name of ['orgin', '--receive-pack=/x'])
    await expect(startSession(repo, { push: name })).rejects.toThrow('no remote named');
  expect([remote.ids(), repo.git('branch')]).toEqual([[], '* main']);
});

test('while the remote is away saving goes on, and the backlog goes out with no new edit', async () => {
  const repo = makeRepo();
  const remote = remoteOf(repo);
  repo.sh(`mv ${remote.root} ~/away`);
  const session = await startSession(repo, { push: 'origin' });
  for (const text of ['a', 'b']) {
    repo.write('f', text);
    await session.tick();
  }
  await eventually(async () =>
    expect((await status(repo.options)).remotes).toEqual([{ remote: 'origin', backlog: 2, error: expect.any(String) }]),
  );
  const pushed = session.next('pushed');
  repo.sh(`mv ~/away ${remote.root}`);
  expect((await pushed).pushed).toBe(2);
  repo.write('f', 'last');
  await session.stop();
  expect([remote.ids().length, (await status(repo.options)).remotes[0]]).toEqual([
    3,
    { remote: 'origin', backlog: 0, error: null },
  ]);
  expect(session.of('warning')).toHaveLength(2);
});

test('a push that hangs is ended with its descendants, and shows in status', async () => {
  const repo = makeRepo();
  repo.script('.git/ssh', "trap '' TERM; sleep 1000 & echo $! > ~/pid; wait");
  repo.sh(
    'git config core.sshCommand .git/ssh; git config ssh.variant simple; git remote add origin ssh://127.0.0.1/repo',
  );
  await save(repo, 'a');
  await expect(push({ ...repo.options, remote: 'origin', gitTimeoutSeconds: 3 })).rejects.toThrow(
    'did not finish within 3s',
  );
  await eventually(() => expect(repo.succeeds('grep -qE "^State:.[RS]" /proc/$(cat ~/pid)/status')).toBe(false));
  expect((await gitbak(repo, 'status')).stdout).toMatch(/origin: a backlog of 1 checkpoint; .*did not finish/);
});

test('a remote that wants a password gets no prompt', async () => {
  const repo = makeRepo();
  const host = await listen(
    createHttpServer((_request, response) => response.writeHead(401, { 'WWW-Authenticate': 'Basic' }).end()),
  );
  repo.script('.git/ask', 'touch ~/asked');
  repo.git('config', 'core.askPass', repo.path('.git/ask'));
  Object.assign(process.env, { GIT_ASKPASS: repo.path('.git/ask'), SSH_ASKPASS: repo.path('.git/ask') });
  await save(repo, 'a');
  await expect(push({ ...repo.options, remote: `http://token@${host}/repo` })).rejects.toThrow(
    'terminal prompts disabled',
  );
  expect(repo.succeeds('test -e ~/asked')).toBe(false);
  expect(JSON.stringify((await status(repo.options)).remotes)).not.toContain('token@');
});

test.skipIf(lacks('git-lfs'))('Git LFS content travels too', async () => {
  const repo = makeRepo();
  repo.sh("git lfs install; git lfs track '*.bin'; git add .; git commit -qm lfs");
  const remote = emptyRepo('--bare');
  repo.sh(`git remote add origin file://${remote.root}; git push -q origin main; echo large > a.bin`);
  await now(repo.options);
  await push({ ...repo.options, remote: 'origin' });
  const clone = cloneOf(`file://${remote.root}`);
  await fetch(clone.options);
  await restore({ ...clone.options, when: (await log({ ...clone.options, all: true }))[0].id });
  expect(clone.read('a.bin')).toBe('large\n');
});

test('a prune that was cut short before it removed a checkpoint here does not remove it there', async () => {
  const repo = makeRepo();
  const remote = remoteOf(repo);
  for (const text of ['a', 'b']) await save(repo, text);
  await push({ ...repo.options, remote: 'origin' });
  interceptGit('gitbak: prune', 'exit 1');
  await expect(prune({ ...repo.options, keepLast: 1 })).rejects.toThrow('update-ref');
  expect([(await push(repo.options)).removed, remote.ids().length]).toEqual([0, 2]);
});

describe('a checkpoint that cannot go', () => {
  const pushAll = (repo, options) => push({ ...repo.options, remote: 'origin', ...options });
  const numbersOn = (remote) => remote.ids().map((id) => Number(id.split('/')[1]));
  async function saved(config, scripts) {
    const repo = makeRepo();
    const [remote, session] = [remoteOf(repo), createSession(repo, config)];
    for (const script of scripts) {
      repo.sh(script);
      await session.tick();
    }
    return { repo, remote };
  }

  test.each([
    [{ shadow: true }, [1, 4]],
    [{}, [1]],
  ])('in the mode %o, one that the host refuses blocks only those that descend from it', async (config, numbers) => {
    const { repo, remote } = await saved(config, [
      'echo a > f',
      'head -c 200000 /dev/urandom > clip',
      'echo b > f',
      'rm clip',
    ]);
    remote.git('config', 'receive.maxInputSize', '100000');
    await expect(pushAll(repo)).rejects.toThrow(/refused .* starting with \w+\/2.*exceeds maximum allowed size/);
    expect([numbersOn(remote), (await status(repo.options)).remotes[0].backlog]).toEqual([numbers, 4 - numbers.length]);
    remote.git('config', '--unset', 'receive.maxInputSize');
    await pushAll(repo);
    expect([numbersOn(remote), (await status(repo.options)).remotes[0]]).toMatchObject([
      [1, 2, 3, 4],
      { backlog: 0, error: null },
    ]);
  });

  test.each([
    [{ shadow: true }, [1, 4]],
    [{}, [1]],
  ])('in the mode %o, one with a secret waits until the user allows it', async (config, numbers) => {
    const { repo, remote } = await saved(config, ['echo a > f', `echo ${token()} > f`, 'echo g > g', 'echo b > f']);
    const { code, stderr } = await gitbak(repo, 'push', 'origin');
    expect([code, numbersOn(remote), remote.holds(`${token()}\n`)]).toEqual([0, numbers, false]);
    expect((await gitbak(repo, 'status')).stdout).toContain('"f" gained a secret');
    await gitbak(repo, ...hintOf(stderr).split(' ').slice(1));
    expect(numbersOn(remote)).toEqual([1, 2, 3, 4]);
    await save(repo, `${token()}\nmore`);
    expect((await pushAll(repo)).pushed).toBe(1);
    await save(repo, token('another'));
    expect((await pushAll(repo)).withheld).toHaveLength(1);
  });

  test("a session goes on pushing, says the host's reason once, and tries again", async () => {
    const repo = makeRepo();
    const remote = remoteOf(repo);
    remote.script(
      'hooks/pre-receive',
      'while read _ new _; do ! git cat-file -e $new:bad 2>/dev/null || { echo no bad files; exit 1; }; done',
    );
    repo.write('bad', 'x');
    const session = await startSession(repo, { shadow: true, push: 'origin' }, { clock: undefined });
    repo.sh('mv bad good');
    await session.tick();
    await eventually(() => expect(numbersOn(remote)).toEqual([2]));
    await eventually(() => expect(session.lines.join()).toContain('no bad files'));
    remote.sh('rm hooks/pre-receive');
    await eventually(() => expect(numbersOn(remote)).toEqual([1, 2]));
    expect(session.of('warning').filter(({ message }) => message.includes('no bad files'))).toHaveLength(1);
  });
});

test('pruning spares a copy that is another commit than the one pruned', async () => {
  const repo = makeRepo();
  const remote = remoteOf(repo);
  await save(repo, 'only there');
  await push({ ...repo.options, remote: 'origin' });
  repo.git('update-ref', '-d', 'refs/gitbak/shadow/1');
  for (const text of ['a', 'b']) await save(repo, text);
  expect((await prune({ ...repo.options, keepLast: 1 })).removed).toEqual(['shadow/1']);
  expect(remote.holds('only there')).toBe(true);
});

test.each([
  ['a push URL of its own', 'git remote set-url --push origin "$1"; git config remote.origin.url "$2"', ''],
  ['another URL since', '', 'git remote set-url origin "$2"'],
  ['another name since', '', 'git remote rename origin backup'],
])('pruning reaches the address that was pushed to, for a remote with %s', async (_name, before, after) => {
  const repo = makeRepo();
  const [remote, other] = [remoteOf(repo), emptyRepo('--bare')];
  const run = (script) => repo.sh(`set -- ${remote.root} ${other.root}; ${script}`);
  run(before);
  await save(repo, 'oops');
  await push({ ...repo.options, remote: 'origin' });
  const [id] = remote.ids();
  other.git('fetch', '-q', remote.root, 'refs/gitbak/*:refs/gitbak/*');
  run(after);
  await prune({ ...repo.options, drop: ['shadow'] });
  expect([remote.ids(), other.ids()]).toEqual([[], [id]]);
});

test('a push has no refs listed beyond those of any push, and sends again what the remote has lost', async () => {
  const repo = makeRepo();
  const remote = remoteOf(repo);
  repo.git('config', 'remote.origin.uploadpack', 'false');
  await save(repo, 'a');
  await push({ ...repo.options, remote: 'origin' });
  remote.git('update-ref', '-d', `refs/gitbak/${remote.ids()[0]}`);
  expect([(await push(repo.options)).pushed, remote.holds('a')]).toEqual([1, true]);
});

test.each(['blob:none', 'tree:0'])('a fetch into a partial clone (%s) brings the content', async (filter) => {
  const repo = makeRepo();
  const remote = remoteOf(repo);
  remote.sh('git config uploadpack.allowFilter true; git config uploadpack.allowAnySHA1InWant true');
  repo.sh('mkdir d; echo rescued > d/g');
  await now(repo.options);
  // The checkpoint's f is then in a commit that the clone has, and in none of its files.
  repo.sh('echo later > f; git commit -qam later; git push -q origin main');
  await push({ ...repo.options, remote: 'origin' });
  const clone = new Repo(folder());
  clone.git('clone', '-q', `--filter=${filter}`, `file://${remote.root}`, '.');
  await fetch(clone.options);
  repo.sh(`mv ${remote.root} ~/away`);
  await restore({ ...clone.options, when: clone.ids()[0] });
  expect([clone.read('d/g'), clone.read('f')]).toEqual(['rescued\n', 'one\n']);
});

test('--debug logs no credentials', async () => {
  const repo = makeRepo();
  const host = await listen(createHttpServer((_request, response) => response.writeHead(500).end()));
  repo.sh('echo A=1 > .env; echo two > f');
  await gitbak(repo, 'exec', '--debug', '--push', `http://me:hunter2@${host}/r`, '--', 'true');
  const logged = repo.sh('cat ~/.local/share/gitbak/logs/*');
  expect([logged.includes(`http://${host}/r`), logged.includes('hunter2')]).toEqual([true, false]);
});
