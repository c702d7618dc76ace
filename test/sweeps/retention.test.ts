import fc from 'fast-check';
import { expect, test } from 'vitest';
import { prune } from '../../src/index.js';
import { IS_FULL } from '../helpers/environment.js';
import { makeRepo } from '../helpers/repo.js';
import { createSession, MINUTE } from '../helpers/session.js';

const RUNS = Number(process.env.TEST_RUNS ?? (IS_FULL ? 8 : 1));
const SEED = Number(process.env.TEST_SEED ?? 20_300_115);

const name = fc.constantFrom('f', 'g', 'h');
const step = fc.record({
  minutes: fc.constantFrom(1, 1, 1, 70, 1500, 1500, 200_000),
  edit: name,
  wipe: fc.option(
    fc.oneof(
      name.map((each) => `rm -f ${each}`),
      fc.constant('git reset -q --hard main; git clean -qf'),
    ),
    { freq: 2 },
  ),
});

test.each([{ shadow: true }, {}])(
  'in the mode %o, wiped work stays recoverable through any pruning',
  { timeout: RUNS * 120_000 },
  (config) =>
    fc.assert(
      fc.asyncProperty(fc.array(step, { minLength: 25, maxLength: 40 }), async (steps) => {
        const repo = makeRepo();
        const session = createSession(repo, config);
        const onDisk = () => ['f', 'g', 'h'].filter((each) => repo.has(each)).map((each) => repo.read(each));
        const wiped = [];
        let removed = 0;
        for (const [index, { minutes, edit, wipe }] of steps.entries()) {
          session.clock.time += minutes * MINUTE;
          const before = onDisk();
          repo.sh(wipe ?? `echo 'work ${index}' > ${edit}`);
          if (wipe) wiped.push(...before.filter((text) => text !== 'one\n' && !onDisk().includes(text)));
          await session.tick();
          if (minutes > 70) removed += (await prune({ ...repo.options, clock: session.clock })).removed.length;
        }
        // By the checkpoints' own trees: what only their history holds cannot be restored by any WHEN.
        const held = repo.git('grep', '-h', '', ...repo.ids().map((id) => `gitbak/${id}`)).split('\n');
        expect(wiped.filter((text) => !held.includes(text.trimEnd()))).toEqual([]);
        fc.pre(removed > 0 && wiped.length > 0);
      }),
      { seed: SEED, numRuns: RUNS, endOnFailure: true },
    ),
);

test('a wipe that only a clean work tree tells of is still known after months away', async () => {
  const repo = makeRepo();
  const session = createSession(repo);
  const [wipe, options] = ['git reset -q --hard main', { ...repo.options, clock: session.clock }];
  const steps = [
    [1, 'echo wiped > g'],
    [1, wipe],
    [1, 'echo other > g'],
    [200_000, 'echo 1 > h'],
    [1500, 'echo 2 > h'],
    [1500, 'echo 3 > h'],
    [1500, 'echo 4 > h'],
  ];
  for (const [minutes, script] of steps) {
    session.clock.time += minutes * MINUTE;
    repo.sh(script);
    await session.tick();
    await prune(options);
  }
  expect(repo.ids()).toContain('work/1');
});
