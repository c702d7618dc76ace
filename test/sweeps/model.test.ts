import { rmSync } from 'node:fs';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { log, now, rescue } from '../../src/index.js';
import { IS_FULL } from '../helpers/environment.js';
import { makeRepo, Repo } from '../helpers/repo.js';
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
    const [whole, indexed] = [repo.wouldAdd(['.env']), repo.git('ls-files').split('\n')];
    const before = {
      user: repo.userState(),
      disk: repo.disk(),
      others: otherBranches(),
      head: repo.git('rev-parse', 'HEAD'),
    };
    const staged = repo.git('diff-index', '--cached', '--diff-filter=AMT', 'HEAD').split('\n').filter(Boolean);
    const checkpoint = config.watch ? await settle(repo, session) : (await session.tick()).checkpoint;
    // Where it knowingly differs from git: files that only checkpoints added and are now ignored, or that a switch un-ignored.
    const named = (await session.gitbak.summary()).skipped.filter(({ reason }) => /ignored$/.test(reason));
    const isLeftOut = (file) =>
      named.some(
        ({ path, reason }) =>
          `${file}/`.startsWith(`${path}/`) &&
          (reason === 'ignored' ? repo.succeeds(`git check-ignore --no-index '${file}'`) : !indexed.includes(file)),
      );
    const leftOut = repo.files(whole).filter(isLeftOut);
    const expected =
      leftOut.length > 0
        ? repo.sh(
            `export GIT_INDEX_FILE=.git/oracle; git read-tree ${whole}; git update-index --force-remove '${leftOut.join("' '")}'; git write-tree`,
          )
        : whole;

    if (checkpoint) expect([checkpoint.tree, checkpoint.parent]).toEqual([expected, before.head]);
    else expect([repo.git('rev-parse', 'HEAD^{tree}'), session.of('checkpoint').at(-1)?.tree]).toContain(expected);
    for (const { id, commit } of session.of('checkpoint')) model.set(id, commit);
    expect(repo.ids().map((id) => [Number(id.split('/')[1]), model.get(id)])).toEqual(
      [...model.values()].map((commit, at) => [at + 1, commit]),
    );
    expect([repo.disk(), otherBranches()]).toEqual([before.disk, before.others]);
    if (repo.git('rev-parse', 'HEAD') === before.head) expect(repo.userState()).toBe(before.user);
    else {
      expect([
        config.shadow,
        repo.git('branch', '--show-current'),
        repo
          .git('status', '-suall')
          .split('\n')
          .filter((line) => !isLeftOut(line.slice(3).replaceAll('"', '')))
          .join(),
      ]).toEqual([undefined, 'work', '?? .env']);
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

test.each([{ vault: true }, { hidden: true }])(
  'with %o and a submodule, a deleted project comes back as it was, with each checkpoint',
  { timeout: RUNS * 90_000 },
  (config) =>
    fc.assert(
      fc.asyncProperty(
        fc.array(fc.tuple(fc.constantFrom('.', 'sub'), step), { minLength: 10, maxLength: 30, size: 'max' }),
        async (steps) => {
          const repo = makeRepo();
          repo.sh(
            `git -c protocol.file.allow=always submodule -q add ${makeRepo().root} sub; git commit -qm sub; git branch side; git -C sub branch side`,
          );
          const session = await startSession(repo, { ...config, shadow: true }, { clock: undefined });
          const state = () =>
            repo.sh(
              'for place in . sub; do git -C $place for-each-ref refs/heads; git -C $place stash list --format=%H; done',
            );
          // The submodule's own entry may be only staged, and staging does not come back.
          const files = () => repo.sh(`git ls-tree -r ${repo.wouldAdd(['sub'])} | grep -v ^160000`);
          const trees = () => [files(), new Repo(repo.path('sub')).wouldAdd()];
          for (const [place, script] of steps) {
            if (script === 'tick') await session.tick();
            // Changes of the ignore rules are the other property's business.
            else if (script !== 'wait' && !/gitignore|add -f/.test(script)) repo.succeeds(`cd ${place}; ${script}`);
          }
          // A last checkpoint that only adds, or rescue would take deletions for the start of the project's.
          await now(new Repo(repo.path('sub')).options);
          await session.tick();
          repo.sh('echo last | tee last sub/last');
          await session.stop();
          const before = [state(), trees(), (await log(repo.options)).map(({ commit }) => commit)];
          rmSync(repo.root, { recursive: true });
          await rescue({ path: repo.root });
          expect([state(), trees(), (await log(repo.options)).map(({ commit }) => commit)]).toEqual(before);
          expect([repo.fsck(), repo.ids().length === 0, session.of('error')]).toEqual(['', !!config.hidden, []]);
        },
      ),
      { seed: SEED, numRuns: RUNS, endOnFailure: true },
    ),
);
