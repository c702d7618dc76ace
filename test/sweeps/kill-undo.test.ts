import { expect, test } from 'vitest';
import { events, now, undo } from '../../src/index.js';
import { DIRTY, makeProject, wholeState } from '../helpers/accidents.js';
import { IS_FULL } from '../helpers/environment.js';
import { killAtEachPoint } from '../helpers/kill.js';

async function warningsOf({ options }) {
  const codes = [];
  await events({ ...options, onWarning: ({ code }) => codes.push(code) });
  return codes;
}

test.each([
  ['a reset', DIRTY, 'git reset -q --hard HEAD~2', 2],
  ['a dropped stash entry', '', 'git stash drop -q stash@{2}', 1],
])(
  'the undo of %s, killed at any point, can be finished or taken back',
  { timeout: 1_800_000 },
  async (_, before, accident, stride) => {
    const template = makeProject();
    template.sh(before);
    await now(template.options);
    const good = wholeState(template);
    template.sh(accident);
    const bad = wholeState(template);
    const check = async (repo, point) => {
      const other = repo.copy();
      await undo({ ...repo.options, event: 'event:1' });
      expect([point, wholeState(repo), repo.fsck()]).toEqual([point, good, '']);
      const [own, ...earlier] = (await events(other.options)).filter(({ id }) => id !== 'event:1');
      expect([point, own?.kind ?? 'undo', earlier]).toEqual([point, 'undo', []]);
      if (own) await undo({ ...other.options, event: own.id });
      else if ((await warningsOf(other)).includes('cut-short')) await undo(other.options);
      expect([point, wholeState(other)]).toEqual([point, bad]);
      expect([point, await warningsOf(repo), await warningsOf(other)]).toEqual([point, [], []]);
    };
    const points = await killAtEachPoint(template, ['undo', 'event:1', '--yes'], check, IS_FULL ? stride : 47);
    expect(points).toBeGreaterThan(40);
  },
);
