import { describe, expect, test } from 'vitest';
import { diff, now } from '../../src/index.js';
import { parseTime } from '../../src/timeline/time.js';
import { gitbak } from '../helpers/command.js';
import { history } from '../helpers/history.js';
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
      twice: 2,
      last: 5,
      today: 5,
      '9:45am': 4,
      monday: 1,
      'Jan 14': 1,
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
    await expect(numberOf('1')).rejects.toThrow('more than one checkpoint');
    await expect(numberOf('9')).rejects.toThrow('has no checkpoint 9');
    await expect(numberOf('3d')).rejects.toThrow('no checkpoint is as old');
  });
});

describe('a time, on Wednesday 2026-12-23 at 10:00', () => {
  const present = new Date('2026-12-23T10:00').getTime();
  test.each([
    ['2pm', '2026-12-22T14:00:59.999'],
    ['12am', '2026-12-23T00:00:59.999'],
    ['9:30 AM', '2026-12-23T09:30:59.999'],
    ['yesterday at noon', '2026-12-22T12:00:59.999'],
    ['2pm yesterday', '2026-12-22T14:00:59.999'],
    ['today', '2026-12-23T10:00'],
    ['wednesday', '2026-12-23T10:00'],
    ['wed 2pm', '2026-12-16T14:00:59.999'],
    ['last wednesday', '2026-12-16T23:59:59.999'],
    ['Friday', '2026-12-18T23:59:59.999'],
    ['Dec 21', '2026-12-21T23:59:59.999'],
    ['25th December', '2025-12-25T23:59:59.999'],
    ['Dec 21, 2024 14:30', '2024-12-21T14:30:59.999'],
    ['Feb 29', '2024-02-29T23:59:59.999'],
    ['12/21', '2026-12-21T23:59:59.999'],
    ['21.12.2026', '2026-12-21T23:59:59.999'],
    ['last week', '2026-12-16T10:00'],
  ])('%s ends at %s', (text, expected) => {
    expect(parseTime(text, present).last).toBe(new Date(expected).getTime());
  });

  test.each([
    ['today 2pm', 'in the future'],
    ['2027-01-01', 'in the future'],
    ['3/4', 'two readings'],
    ['13/04/26', 'two readings'],
  ])('%s is refused as %s', (text, why) => {
    expect(() => parseTime(text, present)).toThrow(why);
  });

  test.each(['13pm', 'Feb 30', 'fr', 'ma 3', '12', 'at', ''])('%o is none', (text) => {
    expect(parseTime(text, present)).toBeUndefined();
  });
});

test("a hash means its checkpoint or the user's commit, and a repeated label says which it means", async () => {
  const { repo } = await history(['echo 1 > f']);
  const from = async (when) => (await diff({ ...repo.options, from: when })).from.id;
  expect(await from(repo.git('rev-parse', '--short', 'gitbak/shadow/1'))).toBe('shadow/1');
  expect(await from(repo.git('rev-parse', 'HEAD'))).toBe(`commit:${repo.git('rev-parse', '--short=12', 'HEAD')}`);
  for (const label of ['ok', 'ok', 'friday']) await now({ ...repo.options, label });
  expect((await gitbak(repo, 'diff', 'ok')).stderr).toContain('it means the newest, shadow/3');
  expect((await gitbak(repo, 'diff', 'friday')).stderr).toContain('the label of shadow/4');
});
