import { statSync } from 'node:fs';
import { request } from 'node:http';
import { fileURLToPath } from 'node:url';
import { expect, test } from 'vitest';
import { eventually, gitbak, installPrograms, interceptGit, start } from '../helpers/command.js';
import { history } from '../helpers/history.js';
import { makeRepo, Repo } from '../helpers/repo.js';

async function serve(repo, args = ['--no-open']) {
  const run = start(repo, ['ui', ...args]);
  await run.sees('Ctrl+C');
  const [, port, token] = /127\.0\.0\.1:(\d+)\/#token=(\w+)/.exec(run.stdout);
  const ask = (path, { body, headers, method = body ? 'POST' : 'GET' } = {}) =>
    new Promise((resolve, reject) => {
      const options = {
        host: '127.0.0.1',
        port,
        path,
        method,
        headers: { Authorization: `Bearer ${token}`, ...headers },
      };
      const sent = request(options, async (response) => {
        const text = (await response.toArray()).join('');
        resolve({
          status: response.statusCode,
          headers: response.headers,
          text,
          json: () => JSON.parse(text.trim().split('\n').at(-1)),
        });
      });
      sent.on('error', reject).end(body && JSON.stringify(body));
    });
  return { run, port, token, ask };
}

test('only this page, with the token, gets any data, and the server ends with the command', async () => {
  const { repo } = await history(['echo two > f']);
  const { run, port, ask } = await serve(repo);
  const statusOf = async (path, options) => (await ask(path, options)).status;
  for (const path of ['/api/log', '/api/nothing', '/api', '/x/../api/log'])
    for (const Authorization of ['', `Bearer ${'0'.repeat(48)}`])
      expect([path, await statusOf(path, { headers: { Authorization } })]).toEqual([path, 401]);
  for (const headers of [{ Host: `other.test:${port}` }, { Origin: 'http://other.test' }, { Origin: 'null' }])
    expect([await statusOf('/api/log', { headers }), await statusOf('/', { headers })]).toEqual([403, 403]);
  expect(await statusOf('/api/log')).toBe(200);
  expect(await statusOf('/../cli.cjs')).toBe(404);
  expect(await statusOf('/api/apply?verb=undo&fingerprint=x')).toBe(404);
  expect(await statusOf('/api/preview', { body: { verb: 'x'.repeat(300_000) } })).toBe(413);
  expect(await statusOf(`/api/log?project=${makeRepo().root}`)).toBe(400);
  expect((await ask('/')).headers['content-security-policy']).toMatch(/^default-src 'none'; script-src 'self';/);
  expect(repo.sh(`grep -c ' 0100007F:${Number(port).toString(16).toUpperCase()} 00000000:0000' /proc/net/tcp`)).toBe(
    '1',
  );
  expect(await gitbak(repo, 'ui', '--no-open', '--port', port)).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('in use'),
  });
  expect((await run.stop()).code).toBe(0);
  await expect(ask('/')).rejects.toThrow();
});

test('no file outside the work tree is read, and no GET changes anything', async () => {
  const { repo } = await history(['echo outside > ~/x; ln -s ~ home; ln -s ~/x link'], 'echo unsaved > f');
  const { ask } = await serve(repo);
  const everything = () => repo.sh('find . -type f | sort | xargs cksum');
  const before = everything();
  for (const name of [
    'projects',
    'version',
    'log',
    'versions?path=f',
    'row?when=1',
    'search?text=two',
    'events',
    'health',
    'deleted',
  ])
    expect([name, (await ask(`/api/${name}`)).status]).toEqual([
      name,
      /search|events|health|deleted/.test(name) ? 404 : 200,
    ]);
  expect(everything()).toBe(before);
  const textOf = async (path) => (await ask(`/api/content?path=${path}`, { method: 'POST' })).json().text;
  expect(await textOf('f')).toBe('unsaved\n');
  for (const path of ['../home/x', 'home/x', 'link', '.git/config']) expect(await textOf(path)).toBeUndefined();
});

test.each([
  ['a file that comes while the restore is starting stays', 'touch new', [undefined, 'two\n', true]],
  ['one that it would replace, and that is edited then, makes it ask again', 'echo four > f', ['f', 'four\n', false]],
])('%s', async (_name, script, expected) => {
  const { repo } = await history(['echo two > f'], 'echo three > f');
  interceptGit('status --porcelain', `[ ! -e .git/gitbak/work.lock ] || ${script}`);
  const { ask } = await serve(repo);
  const { action, fingerprint } = (await ask('/api/preview', { body: { verb: 'restore', when: '1' } })).json();
  const { again } = (await ask(`/api/apply?fingerprint=${fingerprint}`, { body: action })).json();
  expect([again?.files[0].path, repo.read('f'), repo.has('new')]).toEqual(expected);
});

test('an action reaches no option that the page does not offer', async () => {
  const { repo } = await history(['echo two > f'], 'echo three > f');
  const { ask } = await serve(repo);
  const body = { verb: 'restore', when: '1', dryRun: false, to: 'copy' };
  expect((await ask('/api/preview', { body })).json().files).toEqual([{ path: 'f', fate: 'write' }]);
  expect((await ask('/api/apply?fingerprint=guess', { body })).json()).toHaveProperty('again');
  expect([repo.read('f'), repo.has('copy')]).toEqual(['three\n', false]);
});

test("the browser gets the address in a file of the user's own, and not as an argument", async () => {
  installPrograms({ 'xdg-open': 'echo "$@" > ~/draft; mv ~/draft ~/opened' });
  const home = new Repo(process.env.HOME);
  const { run, token } = await serve(makeRepo(), []);
  const opened = await eventually(() => home.read('opened').trim());
  const file = fileURLToPath(opened);
  expect([opened.includes(token), statSync(file).mode & 0o777, new Repo('/').read(file).includes(token)]).toEqual([
    false,
    0o600,
    true,
  ]);
  await run.stop();
  expect(new Repo('/').has(file)).toBe(false);
});
