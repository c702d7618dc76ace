import { expect, test } from 'vitest';
import * as library from '../../src/index.js';
import { json } from '../helpers/command.js';
import { folder, Repo } from '../helpers/repo.js';
import { load, testInterfaces } from './release.js';

const { release, open } = load('0.1.0');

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

testInterfaces(release, open, ['types.ts']);
