// What 0.2.0 (commit 3955fe5) stored and offered keeps working. record.js made the data, which never changes.
import { expect, test } from 'vitest';
import { check, installHooks, log, now, rescue, restore, revert, status, turns, undo } from '../../src/index.js';
import { installPrograms, json, launch } from '../helpers/command.js';
import { load, testInterfaces } from './release.js';

const { release, open } = load('0.2.0');
const contentsOf = (repo) => repo.sh('cat f .env inner/i | xargs');
const AGENTS = 'agent KEY=agent agent';

test('its hidden and open checkpoints are listed as they were, and are whole', async () => {
  const repo = open('everyday');
  // Its listing left out the files of the repository inside.
  const listed = await log({ ...repo.options, all: true });
  const own = listed.map((entry) => ({
    ...entry,
    files: entry.files.filter(({ path }) => !path.startsWith('inner/')),
  }));
  expect(own).toMatchObject(release.checkpoints);
  expect([repo.ids(), (await check(repo.options)).damaged]).toEqual([['shadow/1', 'shadow/3'], []]);
});

test.each([false, true])(
  'each moment restores with its private file and the repository inside; after a save: %s',
  async (isSaved) => {
    const repo = open('everyday');
    if (isSaved) await now({ ...repo.options, label: 'upgraded' });
    const moments = repo.read('../moments').trimEnd().split('\n');
    expect(moments).toHaveLength(4);
    for (const [when, contents] of moments.map((line) => line.split('\t'))) {
      await restore({ ...repo.options, when });
      expect([when, contentsOf(repo)]).toEqual([when, contents]);
    }
  },
);

test('its last restore can be undone to the byte, and its turn taken out', async () => {
  const repo = open('everyday');
  await undo(repo.options);
  expect([contentsOf(repo), repo.read('book')]).toEqual([AGENTS, 'edited\nOUT 42\n']);
  expect(await turns(repo.options)).toMatchObject([{ id: 'turn:1', agent: 'claude', prompt: 'tidy up' }]);
  await revert({ ...repo.options, when: 'turn:1' });
  expect(contentsOf(repo)).toBe('three KEY=2 i2');
});

test('its background list starts again, with the same vault, and its hooks are still the ones that gitbak knows', async () => {
  const repo = open('everyday');
  installPrograms();
  expect((await json(repo, 'start')).workTrees).toMatchObject([{ root: repo.root, state: 'protected' }]);
  expect((await status(repo.options)).vault).toMatchObject({
    path: expect.stringContaining('/vaults/project-'),
    problem: null,
  });
  const { command } = JSON.parse(repo.read('../claude/settings.json')).hooks.UserPromptSubmit[0].hooks[0];
  const payload = JSON.stringify({
    hook_event_name: 'UserPromptSubmit',
    session_id: 't',
    cwd: repo.root,
    prompt: 'next',
  });
  await launch(repo, 'sh', ['-c', `echo '${payload}' | { ${command}; }`]).exited;
  expect((await turns(repo.options)).map(({ prompt }) => prompt)).toEqual(['next', 'tidy up']);
  await installHooks({ names: ['claude'] });
  expect(JSON.parse(repo.read('../claude/settings.json')).hooks.UserPromptSubmit).toHaveLength(1);
});

test('its vault gives the project back', async () => {
  const repo = open('everyday');
  const [refs, contents] = [repo.git('for-each-ref', 'refs/heads', 'refs/tags', 'refs/stash'), contentsOf(repo)];
  await now(repo.options);
  repo.sh(`rm -rf ${repo.root}`);
  await rescue({ path: repo.root });
  expect([repo.git('for-each-ref', 'refs/heads', 'refs/tags', 'refs/stash'), contentsOf(repo)]).toEqual([
    refs,
    contents,
  ]);
});

testInterfaces(release, open, ['types.ts', 'types-0.2.0.ts']);
