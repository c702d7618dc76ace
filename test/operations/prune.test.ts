import { describe, expect, test } from 'vitest';
import { applyRetention, now, prune } from '../../src/index.js';
import { onTerminal } from '../helpers/command.js';
import { history } from '../helpers/history.js';
import { makeRepo } from '../helpers/repo.js';
import { createSession, FakeClock } from '../helpers/session.js';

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

  test('by default: all for 48 hours, hourly for 7 days, and for 90 daily and before a loss', () => {
    const hours = [0, 47.5, 47.6, 50, 50.5, 167, 170, 171, 172, 90 * 24, 91 * 24];
    // Something was saved on each day, in its first minutes.
    const fillers = Array.from({ length: 91 }, (_, day) => day * 24 + 23.9);
    const all = [...hours, ...fillers].sort((one, other) => one - other).map((ago) => at(ago, { id: ago }));
    const verdicts = applyRetention(all, {}, NEWEST, new Set([172, 91 * 24]));
    expect(
      verdicts.filter(({ checkpoint }) => hours.includes(checkpoint.id)).map(({ reasons }) => reasons.join()),
    ).toEqual([
      'newest,within,hourly,daily',
      'within,hourly,daily',
      'within',
      'hourly,daily',
      '',
      'hourly,daily',
      'daily',
      '',
      'loss',
      'daily',
      '',
    ]);
  });

  test.each([
    ['an absence', [0, 2400, 2400.1, 2400.2], NEWEST],
    ['a clock that jumped ahead', [-99_999, 0, 0.1, 0.2], NEWEST + 99_999 * HOUR],
    ['a clock that fell back', [99_999, 0, 0.1, 0.2], NEWEST - 99_999 * HOUR],
  ])('%s ages nothing', (_name, hours, time) => {
    expect(
      judge(
        hours.map((ago) => at(ago)),
        {},
        time,
      ).at(-1),
    ).toBe('within');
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

describe.each([{ shadow: true }, {}])('in the mode %o, the checkpoint before a loss', (config) => {
  const WIPE = config.shadow ? 'git checkout -q f' : 'git reset -q --hard main';
  test.each([
    ['a new file is deleted', 'echo work > g', 'rm g', true],
    ['an edit is thrown away', 'echo work > f', WIPE, true],
    ['a file is emptied', 'echo work > f', ': > f', true],
    ['a file is overwritten', 'seq 500 > g', 'echo oops > g', true],
    [
      'it is wiped, and the file edited anew',
      'echo work > f',
      'git reset -q --hard main; git commit -q --allow-empty -m x; echo new > f',
      true,
    ],
    [
      'most of an edit is gone from a large file',
      'seq 9999 > f; git commit -qam big; seq -f work%g 99 >> f',
      'seq 9999 > f; echo retry >> f',
      true,
    ],
    ['the work goes on', 'echo work > f', 'echo more >> f', false],
    ['a new file is renamed', 'echo work > g', 'mv g h', false],
    ['it is committed', 'echo work > f', 'git commit -qam mine --allow-empty; echo more >> f', false],
    ['a committed file is deleted', 'echo work > g', 'rm f', false],
  ])('%s', async (_name, work, next, isKept) => {
    const repo = makeRepo();
    const session = createSession(repo, config);
    for (const [days, script] of [
      [0, work],
      [0, next],
      [0, 'echo 1 > x'],
      [1, 'echo 2 >> x'],
      [1, 'echo 3 >> x'],
      [1, 'echo 4 >> x'],
    ]) {
      session.clock.time += days * 24 * HOUR + 1000;
      repo.sh(`${script}; echo >> pulse`);
      await session.tick();
    }
    // Twice, because the first removes the checkpoint that shows the loss.
    for (const _ of [1, 2]) await prune({ ...repo.options, clock: session.clock });
    expect(repo.ids().map((id) => Number(id.split('/')[1]))).toEqual([...(isKept ? [1] : []), 3, 4, 5, 6]);
  });
});

test('it reaches the work trees that were removed, and not those that are there', async () => {
  const repo = makeRepo();
  for (const name of ['gone', 'deleted', 'there']) {
    repo.sh(`git worktree add -q ~/${name}`);
    for (const label of [undefined, undefined]) {
      repo.sh(`echo more >> ~/${name}/f`);
      await now({ repoPath: `${process.env.HOME}/${name}`, label });
    }
  }
  repo.sh('git worktree remove --force ~/gone; rm -r ~/deleted');
  expect((await prune({ ...repo.options, keepLast: 1 })).removed).toEqual(['shadow+deleted/1', 'shadow+gone/1']);
});

test('it removes no more than the preview showed, and --drop takes one id', async () => {
  const { repo } = await history(['echo a > f', 'echo b > f']);
  const run = onTerminal(repo, ['prune', '--keep-last', '1']);
  await run.sees('Remove them?');
  for (const text of ['c', 'd']) {
    repo.write('f', text);
    await now(repo.options);
  }
  run.type('y\n');
  await run.exited;
  expect(repo.ids()).toEqual(['shadow/2', 'shadow/3', 'shadow/4']);
  await prune({ ...repo.options, drop: ['shadow/3'] });
  expect(repo.ids()).toEqual(['shadow/2', 'shadow/4']);
});

test('what a restore replaced is kept as a loss, after undo has moved on', async () => {
  const { repo, back } = await history(['echo a > f'], 'echo b >> f');
  await back('1');
  repo.sh('echo c >> f');
  await back('1');
  const clock = new FakeClock();
  for (const _ of [1, 2, 3, 4]) {
    clock.time += 24 * HOUR;
    repo.sh('echo more >> f');
    await now({ ...repo.options, clock });
  }
  expect((await prune({ ...repo.options, clock })).kept.find(({ id }) => id === 'shadow/2').reasons).toEqual(['loss']);
});

test("the preview says when the user's rules remove the last copy of deleted work", async () => {
  const { repo } = await history(['echo two > f', 'seq 100 > gone', 'rm gone', 'echo more >> f']);
  const warnings = [];
  await prune({ ...repo.options, keepLast: 1, dryRun: true, onWarning: ({ message }) => warnings.push(message) });
  expect(warnings).toEqual([expect.stringMatching(/last copy .* in shadow\/2$/)]);
});

test.each([
  ['a template', 'KEY=\nTOKEN=\n', ['shadow/1']],
  ['new values', 'KEY=second\nTOKEN=fourth\n', undefined],
])('a small private file that is overwritten by %s is a loss, or none', async (_name, text, lastCopies) => {
  const repo = makeRepo();
  for (const content of ['KEY=first\nTOKEN=third\n', text]) {
    repo.write('.env', content);
    await now({ ...repo.options, private: ['.env'], vault: true });
  }
  expect((await prune({ ...repo.options, drop: ['shadow/1'], dryRun: true })).lastCopies).toEqual(lastCopies);
});
