import { GitbakError } from '../support/errors.js';
import { gitSaidNo } from './git.js';
import { splitNul, toText } from './paths.js';
import type { Repository } from './repository.js';

/** Merges two commits without touching the index or any file. */
export async function mergeInMemory(
  repo: Repository,
  ours: string,
  theirs: string,
): Promise<{ tree: string; conflicts: string[] }> {
  const args = ['merge-tree', '--write-tree', '-z', '--name-only', '--no-messages', ours, theirs];
  const result = await repo.git.run(args, { allow: 'any' });
  if (result.exitCode === 129) {
    throw new GitbakError('refused', 'finishing onto a branch that has moved on needs git 2.38 or later', {
      hint: 'upgrade git, or merge that branch into this one first',
    });
  }
  const [tree, ...conflicts] = splitNul(result.stdout);
  if (!tree) throw gitSaidNo(args, result);
  return { tree, conflicts: result.exitCode === 0 ? [] : conflicts.length > 0 ? conflicts.map(toText) : ['.'] };
}

/** Carries the index and the files from one tree to another, as `git switch` would. */
export async function switchTrees(repo: Repository, from: string, to: string): Promise<void> {
  if (from === to) return;
  // read-tree takes an entry without times for an edit.
  await repo.git.run(['update-index', '-q', '--refresh'], { allow: [1] });
  await repo.git.run(['read-tree', '-m', '-u', '--no-recurse-submodules', from, to]);
}
