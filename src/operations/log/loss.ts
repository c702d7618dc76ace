import { findRenames } from '../../git/diff.js';
import type { FileChange } from '../../git/line-counts.js';
import { toText } from '../../git/paths.js';
import type { Repository } from '../../git/repository.js';
import { sum } from '../../support/units.js';
import type { Change } from './changes.js';
import { mayHoldMove } from './changes.js';

const LINES = 50;
const FILES = 5;

/** What other files have gained makes up for nothing, and a file that has moved is not lost. */
export async function isLargeLoss(
  repo: Repository,
  { edits, difference }: Change,
  files: readonly FileChange[],
): Promise<boolean> {
  const deleted = edits.flatMap(({ changes }) => changes.flatMap(({ path, to }) => (to ? [] : toText(path))));
  const isLargeWithout = (moved: ReadonlySet<string>): boolean =>
    deleted.filter((path) => !moved.has(path)).length >= FILES ||
    sum(files.map(({ path, added, removed }) => (moved.has(path) ? 0 : Math.max(0, removed - added)))) >= LINES;
  if (!isLargeWithout(new Set())) return false;
  return (
    !mayHoldMove(difference) || isLargeWithout(new Set([...(await findRenames(repo, difference)).values()].map(toText)))
  );
}
