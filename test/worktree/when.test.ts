import { describe, expect, test } from 'vitest';
import { diff, now } from '../../src/index.js';
import { makeRepo } from '../helpers/repo.js';
import { FakeClock, MINUTE } from '../helpers/session.js';

describe('WHEN', () => {
  async function timeline() {
    const repo = makeRepo();
    const clock = new FakeClock();
    clock.time -= 25 * 60 * MINUTE;
    for (const [minutes, label] of [[0, 'twice'], [1380, 'twice'], [60, '1'], [45, 'tests pass'], [10]]) {
      clock.time += minutes * MINUTE + 1000;
      repo.sh('echo more >> f');
      await now({ ...repo.options, clock, label });
    }
    clock.time += 5 * MINUTE;
    return async (when) => (await diff({ ...repo.options, clock, from: when, to: 'shadow/1' })).from.number;
  }

  test('is a number, an id, a label or a time', async () => {
    const numberOf = await timeline();
    const expected = {
      2: 2,
      '#3': 3,
      'shadow/1': 1,
      'gitbak/shadow/4': 4,
      'tests pass': 4,
      '10m': 4,
      '20m': 3,
      '2 hours ago': 2,
    };
    const times = {
      '9:45': 4,
      '23:00': 1,
      yesterday: 1,
      '2030-01-14': 1,
      '2030-01-15T10:30+01:00': 3,
      '2030-01-15 09:00:02': 2,
    };
    for (const [when, number] of Object.entries({ ...expected, ...times }))
      expect([when, await numberOf(when)]).toEqual([when, number]);
  });

  test('is refused if it means nothing, or two things', async () => {
    const numberOf = await timeline();
    for (const when of ['banana', '', '25:00', '2030-02-30', 'shadow/9', 'HEAD', '--all'])
      await expect(numberOf(when)).rejects.toThrow('is not a checkpoint');
    for (const when of ['twice', '1']) await expect(numberOf(when)).rejects.toThrow('more than one checkpoint');
    await expect(numberOf('9')).rejects.toThrow('has no checkpoint 9');
    await expect(numberOf('3d')).rejects.toThrow('no checkpoint is as old');
  });
});
