import { describe, expect, test } from 'vitest';
import { applyRetention, now, prune } from '../../src/index.js';
import { makeRepo } from '../helpers/repo.js';

const HOUR = 3_600_000;
const NEWEST = Date.parse('2030-06-01T23:59:00Z');

describe('retention', () => {
  const at = (hoursAgo, more = {}) => ({
    session: 's',
    label: null,
    reason: null,
    time: new Date(NEWEST - hoursAgo * HOUR).toISOString(),
    ...more,
  });
  const judge = (checkpoints, rules, time = NEWEST + 9999 * HOUR) =>
    applyRetention(checkpoints, rules, time).map(({ reasons }) => reasons.join());

  test('by default: all for 48 hours, hourly for 7 days, daily for 90, counted from the newest', () => {
    const hours = [0, 47.5, 47.6, 50, 50.5, 167, 170, 171, 90 * 24, 91 * 24];
    expect(
      judge(
        hours.map((ago) => at(ago)),
        {},
      ),
    ).toEqual([
      'newest,within,hourly,daily',
      'within,hourly,daily',
      'within',
      'hourly,daily',
      '',
      'hourly,daily',
      'daily',
      '',
      'daily',
      '',
    ]);
  });

  test('rules replace the default', () => {
    const checkpoints = [0, 0.1, 5, 30, 300].map((ago) => at(ago));
    expect(judge(checkpoints, { keepLast: 2 })).toEqual(['newest,last', 'last', '', '', '']);
    expect(judge(checkpoints, { keepWithinMs: 6 * HOUR })).toEqual(['newest,within', 'within', 'within', '', '']);
    expect(judge(checkpoints, { keepHourly: 2, keepDaily: 3 })).toEqual([
      'newest,hourly,daily',
      '',
      'hourly',
      'daily',
      'daily',
    ]);
  });

  test("the user's labels and each session's newest stay; gitbak's own labels do not", () => {
    const checkpoints = [
      at(0),
      at(1, { label: 'mine' }),
      at(2, { label: 'staged changes', reason: 'staged' }),
      at(3, { session: 'old' }),
    ];
    expect(judge(checkpoints, { keepLast: 0 })).toEqual(['newest', 'label', '', 'newest']);
  });

  test('a checkpoint dated in the future does not age the rest', () => {
    expect(judge([at(-99_999), at(0), at(0.1)], {}, NEWEST).at(-1)).toBe('within');
  });
});

test('prune removes refs only, and a dropped session never reuses a number', async () => {
  const repo = makeRepo();
  for (const label of ['keep', undefined, undefined]) {
    repo.sh('echo more >> f');
    await now({ ...repo.options, label });
  }
  const [before, second] = [repo.userState(), repo.git('rev-parse', 'gitbak/shadow/2')];
  expect((await prune({ ...repo.options, keepLast: 1, dryRun: true })).removed).toEqual(['shadow/2']);
  expect(repo.ids()).toHaveLength(3);
  await prune({ ...repo.options, keepLast: 1 });
  expect([repo.ids(), repo.userState(), repo.git('cat-file', '-t', second)]).toEqual([
    ['shadow/1', 'shadow/3'],
    before,
    'commit',
  ]);
  await expect(prune({ ...repo.options, drop: ['other'] })).rejects.toThrow('no session named "other"');
  await prune({ ...repo.options, drop: ['shadow'] });
  await now(repo.options);
  expect(repo.ids()).toEqual(['shadow/4']);
});
