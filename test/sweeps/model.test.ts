import { rmSync } from 'node:fs';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { log, rescue, restore } from '../../src/index.js';
import { eventually } from '../helpers/command.js';
import { folder, makeRepo, Repo } from '../helpers/repo.js';
import { MINUTE, startSession } from '../helpers/session.js';
import { RUNS, SEED, step } from '../helpers/steps.js';
import { settle } from '../helpers/watch.js';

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
    // A checkpoint is announced before its skipped paths are. The lock is held until after both.
    await eventually(() => expect(repo.has('.git/gitbak/work.lock')).toBe(false));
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

async function filesHeldBy(repo, whens) {
  const lines = [];
  for (const when of whens) {
    const copy = new Repo(folder());
    await restore({ ...repo.options, when, to: copy.root });
    lines.push(...copy.sh('git init -q; git add -Af; git ls-tree -r $(git write-tree)').split('\n'));
  }
  return lines;
}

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
          // The submodule's own entry is no file. It may be only staged, and a rescue brings no staging back.
          const filesOf = (place, skipped) =>
            place.sh(`git ls-tree -r ${place.wouldAdd(skipped)} | grep -v ^160000`).split('\n');
          const files = () => [filesOf(repo, ['sub']), filesOf(new Repo(repo.path('sub')))];
          for (const [place, script] of steps) {
            if (script === 'tick') await session.tick();
            // Changes of the ignore rules are the other property's business.
            else if (script !== 'wait' && !/gitignore|add -f/.test(script)) repo.succeeds(`cd ${place}; ${script}`);
          }
          repo.sh('echo last | tee last sub/last');
          await session.stop();
          const [before, saved] = [[state(), (await log(repo.options)).map(({ commit }) => commit)], files()];
          rmSync(repo.root, { recursive: true });
          const { rescued } = await rescue({ path: repo.root });
          expect([state(), (await log(repo.options)).map(({ commit }) => commit)]).toEqual(before);
          for (const [index, found] of files().entries()) {
            const place = new Repo(repo.path(['.', 'sub'][index]));
            const { passedOver, source } = rescued.find(({ to }) => to === place.root);
            // Many deletions at the very end look like the start of the project's own. It then says what it passed over.
            const takenBack = passedOver.length > 0 ? await filesHeldBy(place, [source, ...passedOver]) : [];
            expect(found.filter((line) => saved[index].includes(line) || !takenBack.includes(line))).toEqual(
              saved[index],
            );
          }
          expect([repo.fsck(), repo.ids().length === 0, session.of('error')]).toEqual(['', !!config.hidden, []]);
        },
      ),
      { seed: SEED, numRuns: RUNS, endOnFailure: true },
    ),
);
