import type { Catalog } from '../../checkpoint/store/catalog.js';
import { describeSizes, largestFiles, sizeOfCheckpoints } from '../../checkpoint/store/disk-usage.js';
import { type Checkpoint, SUBJECT_FILTER } from '../../checkpoint/store/format.js';
import { listCommits } from '../../git/history.js';
import { BRANCH_REFS, listRefs } from '../../git/refs/refs.js';
import type { Clone } from '../../git/stores.js';
import type { Warning } from '../../support/errors.js';
import { formatSize } from '../../support/units.js';
import type { KeepReason, Verdict } from './retention.js';

// These reasons only spread checkpoints over time, so they yield to the limit. Any other reason protects a checkpoint.
const YIELDING_REASONS: KeepReason[] = ['turn', 'last', 'within', 'hourly', 'daily'];
// Thin to below the limit, so that the next checkpoint does not pass it again.
const SHARE_FILLED = 0.8;

/** Clears the `reasons` of the oldest unprotected verdicts, until `all` would fit. Returns the warning for the user. */
export async function thinToFit(
  repo: Clone,
  catalog: Catalog,
  all: readonly Checkpoint[],
  verdicts: readonly Verdict[],
  maxDisk: number,
): Promise<Warning> {
  // Removing the ref of a checkpoint that is on a branch frees no space.
  const onBranches = new Set(
    await listCommits(
      repo,
      (await listRefs(repo, BRANCH_REFS)).refs.map(([, tip]) => tip),
      { matching: SUBJECT_FILTER },
    ),
  );
  const spare = verdicts
    .filter(
      ({ checkpoint, reasons }) =>
        reasons.length > 0 &&
        reasons.every((reason) => YIELDING_REASONS.includes(reason)) &&
        !onBranches.has(checkpoint.commit),
    )
    .reverse();
  const sizeWithout = (count: number): Promise<number> => {
    const gone = new Set(spare.slice(0, count).map(({ checkpoint }) => checkpoint.id));
    return sizeOfCheckpoints(
      repo,
      catalog,
      all.filter(({ id }) => !gone.has(id)),
    );
  };
  const least = await sizeWithout(spare.length);
  // If the protected checkpoints alone pass the limit, the newest of the others stay, as far as they add little.
  const goal = Math.max(SHARE_FILLED * maxDisk, least + (least > maxDisk ? (1 - SHARE_FILLED) * maxDisk : 0));
  let [fewest, most] = [0, spare.length];
  while (fewest < most) {
    const middle = (fewest + most) >> 1;
    if ((await sizeWithout(middle)) <= goal) most = middle;
    else fewest = middle + 1;
  }
  for (const verdict of spare.slice(0, most)) verdict.reasons = [];

  const outcome =
    least > maxDisk ? 'those that are protected, or on a branch, pass it by themselves' : 'the oldest are thinned';
  const files = describeSizes(await largestFiles(repo, catalog, all));
  return {
    code: least > maxDisk ? 'over-limit' : 'thinned',
    message: `the checkpoints have passed --max-disk (${formatSize(maxDisk)}), and ${outcome}; the space goes to ${files}`,
    hint: 'ignore such a file, or raise --max-disk; gitbak forget PATH takes it out of the checkpoints',
  };
}
