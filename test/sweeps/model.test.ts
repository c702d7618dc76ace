import { rmSync } from 'node:fs';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { IS_FULL } from '../helpers/environment.js';
import { makeRepo } from '../helpers/repo.js';
import { MINUTE, startSession } from '../helpers/session.js';
import { settle } from '../helpers/watch.js';

// `npm run test:long` raises these.
const RUNS = Number(process.env.TEST_RUNS ?? (IS_FULL ? 8 : 1));
const SEED = Number(process.env.TEST_SEED ?? 20_300_115);

const path = fc.constantFrom('f', 'g', 'd', 'd/x', 'd/y', 'd/e', 'd/e/z', 'out/o', 'd.txt', 'a b');
const branch = fc.constantFrom('main', 'side', 'work');
const place = (name) =>
  `p='${name}'; for up in "\${p%%/*}" "$(dirname "$p")"; do [ "$up" = . ] || { [ -d "$up" ] && [ ! -L "$up" ]; } || rm -f "$up"; done; mkdir -p "$(dirname "$p")"`;

// Each step is a script. One that git refuses is a step too.
const step = fc.oneof(
  { weight: 8, arbitrary: fc.constant('tick') },
  { weight: 1, arbitrary: fc.constant('wait') },
  {
    weight: 8,
    arbitrary: fc
      .tuple(path, fc.nat(3))
      .map(([name, text]) => `${place(name)}; { [ -f "$p" ] && [ ! -L "$p" ]; } || rm -rf "$p"; echo ${text} > "$p"`),
  },
  { weight: 2, arbitrary: fc.tuple(path, path).map(([from, to]) => `${place(to)}; mv -T '${from}' "$p"`) },
  { weight: 2, arbitrary: path.map((name) => `rm -r '${name}'`) },
  {
    weight: 1,
    arbitrary: fc
      .tuple(path, fc.constantFrom('u+x', 'a-x'))
      .map(([name, mode]) => `find '${name}' -type f -exec chmod ${mode} {} +`),
  },
  { weight: 1, arbitrary: path.map((name) => `${place(name)}; rm -rf "$p"; ln -s nowhere "$p"`) },
  { weight: 1, arbitrary: fc.constantFrom('out/', 'y', 'd/e', '').map((rule) => `echo '${rule}' > .gitignore`) },
  {
    weight: 3,
    arbitrary: fc
      .tuple(fc.constantFrom('add', 'add -f', 'rm -r --cached', 'reset --'), path)
      .map(([verb, name]) => `git ${verb} '${name}'`),
  },
  {
    weight: 2,
    arbitrary: fc.tuple(fc.constantFrom('switch', 'merge --no-edit'), branch).map((words) => `git ${words.join(' ')}`),
  },
  {
    weight: 4,
    arbitrary: fc
      .constantFrom(
        'commit -m mine',
        'commit -am mine',
        'stash',
        'stash pop',
        'merge --abort',
        'reset --hard',
        'reset HEAD~',
        'reset --soft HEAD~',
      )
      .map((words) => `git ${words}`),
  },
);

async function play(config, steps) {
  const repo = makeRepo();
  repo.sh(
    'git switch -qc side; echo side > f; echo side > g; git add .; git commit -qm side; git switch -q main; echo KEY=1 > .env',
  );
  const session = await startSession(repo, config);
  // The model: each checkpoint so far, which must never change or go.
  const model = new Map();
  const otherBranches = () => repo.git('for-each-ref', 'refs/heads/main', 'refs/heads/side', 'refs/stash');
  for (const [index, script] of [...steps, 'tick'].entries()) {
    if (script === 'wait') session.clock.time += config.watch ? 0 : 11 * MINUTE;
    else if (script !== 'tick') repo.succeeds(script);
    if (script !== 'tick') continue;
    // The watcher's checkpoint is the sign that it has done, so there must be something to save.
    if (config.watch) repo.write('pulse', `${index}`);
    const expected = repo.wouldAdd(['.env']);
    const before = {
      user: repo.userState(),
      disk: repo.disk(),
      others: otherBranches(),
      head: repo.git('rev-parse', 'HEAD'),
    };
    const staged = repo.git('diff-index', '--cached', '--diff-filter=AMT', 'HEAD').split('\n').filter(Boolean);
    const checkpoint = config.watch ? await settle(repo, session) : (await session.tick()).checkpoint;

    if (checkpoint) expect([checkpoint.tree, checkpoint.parent]).toEqual([expected, before.head]);
    else expect([repo.git('rev-parse', 'HEAD^{tree}'), session.of('checkpoint').at(-1)?.tree]).toContain(expected);
    for (const { id, commit } of session.of('checkpoint')) model.set(id, commit);
    expect(repo.ids().map((id) => [Number(id.split('/')[1]), model.get(id)])).toEqual(
      [...model.values()].map((commit, at) => [at + 1, commit]),
    );
    expect([repo.disk(), otherBranches()]).toEqual([before.disk, before.others]);
    if (repo.git('rev-parse', 'HEAD') === before.head) expect(repo.userState()).toBe(before.user);
    else {
      expect([config.shadow, repo.git('branch', '--show-current'), repo.git('status', '-s')]).toEqual([
        undefined,
        'work',
        '?? .env',
      ]);
      const held = [...model.values()].slice(-2).map((commit) => repo.git('ls-tree', '-r', commit));
      for (const line of staged) expect(held.join()).toContain(line.split(' ')[3]);
    }
  }
  await session.stop();
  expect([repo.fsck(), session.of('error')]).toEqual(['', []]);
  rmSync(repo.root, { recursive: true, force: true });
}

test.each([{}, { shadow: true }, { watch: true }, { shadow: true, watch: true }])(
  'in the mode %o, each checkpoint is what git would record, and the promises hold',
  { timeout: RUNS * 60_000 },
  (config) =>
    fc.assert(
      fc.asyncProperty(fc.array(step, { minLength: 10, maxLength: 50, size: 'max' }), (steps) => play(config, steps)),
      { seed: SEED, numRuns: RUNS, endOnFailure: true },
    ),
);
