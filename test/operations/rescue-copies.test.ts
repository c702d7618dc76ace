// Which vaults are left for a rescue, once a copy of the project or another session has run.

import { existsSync, rmSync } from 'node:fs';
import { expect, test } from 'vitest';
import { forget, log, now, push, rescue, status } from '../../src/index.js';
import { gitbak } from '../helpers/command.js';
import { emptyRepo, folder, makeRepo, Repo } from '../helpers/repo.js';
import { startSession } from '../helpers/session.js';
import { saveWithVault } from '../helpers/vault.js';

const wipe = (repo) => rmSync(repo.root, { recursive: true });
const lost = async () => (await rescue()).projects.map(({ root }) => root).sort();

test.each([[{ hidden: true }], [{}]])(
  'a look at an old copy leaves the vault to the rescue, with %j',
  async (options) => {
    const repo = makeRepo();
    repo.write('f', 'early');
    await saveWithVault(repo, options);
    const copy = repo.copy();
    if (options.hidden) repo.write('f', 'late');
    await now({ ...repo.options, ...options });
    wipe(repo);
    await status(copy.options);
    await rescue({ path: repo.root });
    expect(repo.read('f')).toBe(options.hidden ? 'late' : 'early');
  },
);

function withSubmodule() {
  const repo = makeRepo();
  repo.sh(`git -c protocol.file.allow=always submodule -q add ${makeRepo().root} sub; git commit -qm sub
    echo .env > .git/info/exclude; echo A=1 > .env; echo early | tee f sub/f`);
  return repo;
}

test('a copy that has everything reads the vaults, and takes them over only when it changes something', async () => {
  const repo = withSubmodule();
  await saveWithVault(repo, { private: ['.env'], hidden: true });
  const copy = repo.copy();
  wipe(repo);
  expect((await status(copy.options)).vault.problem).toContain('takes it over');
  expect((await gitbak(copy, 'show', '1:.env')).stdout).toBe('A=1\n');
  await push({ ...copy.options, remote: emptyRepo('--bare').root });
  expect(await lost()).toEqual([repo.root, `${repo.root}/sub`]);
  await forget({ ...copy.options, paths: ['.env'] });
  expect(await lost()).toEqual([]);
});

test.each([
  ['status', { private: ['.env'] }],
  ['now', { private: ['.env'] }],
  ['now', {}],
])('%s in an old copy leaves the vault of an unchanged submodule to the rescue, with %j', async (command, options) => {
  const repo = withSubmodule();
  await saveWithVault(repo, options);
  const copy = repo.copy();
  repo.write('f', 'late');
  await now(repo.options);
  wipe(repo);
  await gitbak(copy, command);
  const { rescued } = await rescue({ path: repo.root });
  expect([repo.sh('cat f sub/f'), rescued[0].notes]).toEqual(['lateearly', []]);
});

test.each(['true', 'git checkout -q f'])('a submodule that has no vault is named, after %s', async (command) => {
  const repo = withSubmodule();
  repo.sh(`git -C sub checkout -q f; ${command}; git config --global protocol.file.allow always`);
  await saveWithVault(repo);
  wipe(repo);
  const { stdout } = await gitbak('/', 'rescue', repo.root, '--yes');
  repo.sh(/do not come back.*"sub".* run: (.*)/.exec(stdout)[1]);
  expect(existsSync(`${repo.root}/sub/f`)).toBe(true);
});

test('a save in the submodule of a copy takes over all the vaults', async () => {
  const repo = withSubmodule();
  await saveWithVault(repo);
  const copy = repo.copy();
  wipe(repo);
  await now({ repoPath: copy.path('sub') });
  expect(await lost()).toEqual([]);
});

test("a copy that lacks a submodule's newest work takes over no vault", async () => {
  const repo = withSubmodule();
  await saveWithVault(repo);
  const copy = repo.copy();
  repo.write('sub/f', 'late');
  await now({ repoPath: repo.path('sub') });
  wipe(repo);
  await now(copy.options);
  expect((await gitbak('/', 'rescue')).stdout).toContain(`gitbak rescue ${repo.root}\n`);
  await rescue({ path: repo.root });
  expect(repo.read('sub/f')).toBe('late');
});

test('a repository that has left a lost project for another disk keeps its vault', async () => {
  const [repo, moved] = [makeRepo(), new Repo(`${folder()}/in`)];
  repo.sh('git init -q in; echo work > in/f');
  await saveWithVault(repo, { hidden: true });
  repo.sh(`cp -a in ${moved.root}`);
  wipe(repo);
  await now(moved.options);
  expect([await lost(), (await log(moved.options)).length]).toEqual([[repo.root], 1]);
});

test.each(['.', 'sub'])('the vault of a clean clone stays while %s has work of its own', async (edited) => {
  const [origin, repo] = [withSubmodule(), new Repo(`${folder()}/clone`)];
  origin.sh(`git -c protocol.file.allow=always clone -q --recurse-submodules . ${repo.root}`);
  for (const each of ['.', 'sub']) await saveWithVault(new Repo(repo.path(each)));
  repo.write(`${edited}/f`, 'work');
  await now({ repoPath: repo.path(edited) });
  wipe(repo);
  await (await startSession(makeRepo(), { shadow: true, vault: true })).stop();
  expect(await lost()).toEqual([repo.root, `${repo.root}/sub`]);
});
