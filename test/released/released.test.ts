// What 0.1.0 (commit 709b7d2) stored and offered keeps working. record.js made the data, which never changes.
import { readFileSync } from 'node:fs';
import { resolve } from 'node:path';
import { expect, test } from 'vitest';
import * as library from '../../src/index.js';
import * as testing from '../../src/testing.js';
import { gitbak, installPrograms, json, launch, stopBackgroundAfterTest } from '../helpers/command.js';
import { folder, Repo } from '../helpers/repo.js';
import { fieldsOf, unpack } from './data.js';

const release = JSON.parse(readFileSync(new URL('0.1.0.json', import.meta.url), 'utf8'));

function open(name) {
  const world = new Repo(folder());
  unpack(release.worlds[name], world.root);
  process.env.XDG_DATA_HOME = world.path('data');
  stopBackgroundAfterTest();
  return Object.assign(new Repo(world.path('project')), {
    side: new Repo(world.path('side')),
    remote: new Repo(world.path('remote.git')),
  });
}

test('its checkpoints are listed as they were, and each restores whole', async () => {
  const repo = open('everyday');
  expect(await library.log({ ...repo.options, all: true })).toMatchObject(release.checkpoints);
  for (const { id, tree } of release.checkpoints) {
    await library.restore({ ...repo.options, when: id });
    expect([id, repo.wouldAdd(['scratch', '.env'])]).toEqual([id, tree]);
  }
  expect([repo.read('scratch'), repo.fsck()]).toEqual(['mine\n', '']);
});

test("its last restore can be undone, its session's settings apply, and its dropped numbers stay unused", async () => {
  const repo = open('everyday');
  await library.undo(repo.options);
  expect(repo.read('f')).toBe('unsaved\n');
  const { checkpoint, skipped } = await library.now({ ...repo.options, label: 'x' });
  expect([checkpoint.id, checkpoint.startedFrom]).toEqual(['fix%2Flogin/5', 'main']);
  expect([repo.git('log', '-1', '--format=%s', checkpoint.commit), skipped.map(({ path }) => path)]).toEqual([
    expect.stringMatching(/^wip #5 /),
    ['.env', 'scratch'],
  ]);
  expect((await library.now(repo.side.options)).checkpoint.id).toBe('shadow+side/2');
});

test('its remote is pushed to under the same name, and gives its checkpoints to a fresh clone', async () => {
  const repo = open('everyday');
  const machine = repo.remote.ids()[0].split('@')[0];
  expect(await library.push(repo.options)).toMatchObject({ machine, pushed: 3, removed: 1 });
  const clone = new Repo(folder());
  clone.git('init', '-q');
  await library.fetch({ ...clone.options, remote: repo.remote.root });
  await library.restore({ ...clone.options, when: `${machine}@shadow/3` });
  expect([clone.read('f'), clone.read('g')]).toEqual(['three\n', 'g\n']);
});

test('its background list starts again, with its branch and flags', async () => {
  const repo = open('everyday');
  expect((await json(repo, 'start')).workTrees).toMatchObject([{ root: repo.root, state: 'protected' }]);
  expect([repo.git('branch', '--show-current'), repo.files('HEAD'), repo.show('HEAD', 'f')]).toEqual([
    'fix/login',
    ['f', 'g'],
    'two',
  ]);
});

test.each(['killedCheckpoint', 'killedFinish'])('what it left half done is mended: %s', async (name) => {
  const repo = open(name);
  await library.now(repo.options);
  expect([repo.git('rev-parse', 'main'), repo.git('status', '-s'), repo.has('.git/index.lock')]).toEqual([
    repo.git('rev-parse', 'gitbak/main/1'),
    '',
    false,
  ]);
});

test('every field of its JSON is still there, with its type', async () => {
  const repo = open('everyday');
  installPrograms();
  for (const [line, fields] of Object.entries(release.fields)) {
    const { stdout } = await launch(repo, 'bash', ['-c', `gitbak --json ${line}`]).exited;
    const lines = stdout.trimEnd().split('\n');
    const present = fieldsOf(lines.map((text) => JSON.parse(text)));
    expect([line, fields.filter((field) => !present.includes(field))]).toEqual([line, []]);
  }
});

test('every flag, variable, config key and export is still there', async () => {
  for (const [command, flags] of Object.entries(release.flags)) {
    const { stdout } = await gitbak('/', command, '--help');
    expect([command, flags.filter((flag) => !stdout.includes(`  ${flag}`))]).toEqual([command, []]);
  }
  const reference = readFileSync('docs/reference.md', 'utf8');
  expect(release.settings.filter((name) => !reference.includes(`\`${name}`))).toEqual([]);
  expect(Object.keys(library)).toEqual(expect.arrayContaining(release.exports.index));
  expect(Object.keys(testing)).toEqual(expect.arrayContaining(release.exports.testing));
});

test('a program that fits its types fits the present ones', async () => {
  const project = new Repo(folder());
  for (const [path, text] of Object.entries(release.types)) project.write(`old/${path}`, text);
  project.sh(`cp -r ${resolve('dist/types')} new; cp ${resolve('test/released/types.ts')} .`);
  project.write('package.json', '{"type": "module"}');
  const flags = ['--strict', '--noEmit', '--module', 'nodenext', '--typeRoots', resolve('node_modules/@types')];
  const compiler = launch(project, process.execPath, [
    resolve('node_modules/typescript/bin/tsc'),
    ...flags,
    'types.ts',
  ]);
  expect(await compiler.exited).toMatchObject({ stdout: '', code: 0 });
});
