// Whatever state random work leads to: a destructive git command, and then the undo of its events, gives that state back.
import { rmSync } from 'node:fs';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { events, now, undo } from '../../src/index.js';
import { makeProject, WIPE, wholeState } from '../helpers/accidents.js';
import { RUNS, SEED, step } from '../helpers/steps.js';

const accident = fc.constantFrom(
  'git reset --hard',
  'git reset --hard HEAD~',
  'git reset --hard spike',
  'git reset HEAD~',
  'git reset --soft HEAD~',
  'git checkout -- .',
  'git clean -fd',
  'git reset --hard HEAD~; git clean -fd',
  'git commit --amend -m other',
  'git rebase -X theirs --onto spike HEAD~ || git rebase --abort',
  'git merge --abort',
  'git branch -D side',
  'git tag -d v1',
  'git stash drop',
  'git stash drop stash@{1}',
  'git stash clear',
);
// What is ignored is in no checkpoint, so the rules stay as they are. Of the permissions, git keeps one bit.
const work = fc.array(
  step.filter((text) => !/gitignore|^wait$/.test(text)).map((text) => text.replace('u+x', 'a+x')),
  { minLength: 2, maxLength: 8 },
);
const round = fc.record({ work, accident, isSeen: fc.boolean(), isCollected: fc.boolean() });

/** The commits of each branch, the tags, the stash, and the content of each file and staged version that no commit of a branch holds. */
function ownedBy(repo) {
  const committed = repo.sh('git rev-list --objects --no-object-names --branches').split('\n');
  const blobs = repo.sh(
    'git ls-files -s | cut -d" " -f2; find . -name .git -prune -o -type f -print | git hash-object --stdin-paths',
  );
  const refs = repo.sh('git for-each-ref --format="%(objectname)" refs/tags; git stash list --format=%H');
  return new Set([...committed, ...`${blobs}\n${refs}`.split('\n')].filter(Boolean));
}

async function play(rounds) {
  const repo = makeProject();
  repo.sh(
    'git branch side spike~; git switch -q side; echo side > g; git add g; git commit -qm side; git switch -q main',
  );
  const options = { ...repo.options, vault: true };
  await now(options);
  for (const { work, accident, isSeen, isCollected } of rounds) {
    for (const script of work) await (script === 'tick' ? now(options) : repo.succeeds(script));
    await now(options);
    const [good, owned, known] = [wholeState(repo), ownedBy(repo), (await events(options)).length];
    const wasMerging = repo.has('.git/MERGE_HEAD');
    repo.succeeds(accident);
    if (isSeen) await now(options);
    if (isSeen && isCollected) repo.sh(WIPE);
    const found = (await events(options)).reverse().slice(known).reverse();
    if (found.length === 0) {
      // Then it has taken nothing away, apart from what git had merged by itself, or an entry that the files hold.
      const left = ownedBy(repo);
      const lost = [...owned].filter((oid) => !left.has(oid));
      if (!wasMerging && !/stash/.test(accident)) expect([accident, lost]).toEqual([accident, []]);
    } else if (wasMerging && repo.has('.git/MERGE_HEAD')) {
      await expect(undo({ ...options, event: 'event:last' })).rejects.toThrow('a merge is in progress');
    } else {
      for (const { id } of found) await undo({ ...options, event: id });
      expect(wholeState(repo), `${accident}: ${found.map(({ summary }) => summary)}`).toBe(good);
    }
    expect(repo.fsck()).toBe('');
  }
  rmSync(repo.root, { recursive: true, force: true });
}

test(
  'any destructive git command, and then its undo, gives back the files, the refs, the stash and the index',
  { timeout: RUNS * 240_000 },
  () =>
    fc.assert(fc.asyncProperty(fc.array(round, { minLength: 4, maxLength: 6 }), play), {
      seed: SEED,
      path: process.env.TEST_PATH,
      numRuns: RUNS,
      endOnFailure: true,
    }),
);
