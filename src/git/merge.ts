import { mkdirSync } from 'node:fs';
import { join } from 'node:path';
import { gitSaidNo } from './git.js';
import { type RawPath, splitNul, toText } from './paths.js';
import type { Repository } from './repository.js';

export interface Merged {
  tree: string;
  /** If there are any, the tree is of no use. */
  conflicts: string[];
}

/** Merges two commits without touching the index or any file. `scratch` is an empty folder, which an older git needs. */
export async function mergeInMemory(repo: Repository, ours: string, theirs: string, scratch: string): Promise<Merged> {
  if (!repo.features.has('merge-tree --write-tree')) return mergeInFolder(repo, ours, theirs, scratch);
  const args = ['merge-tree', '--write-tree', '-z', '--name-only', '--no-messages', ours, theirs];
  const result = await repo.git.run(args, { allow: 'any' });
  const [tree, ...conflicts] = splitNul(result.stdout);
  if (!tree) throw gitSaidNo(args, result);
  return { tree, conflicts: result.exitCode === 0 ? [] : namesOf(conflicts) };
}

/** An ordinary merge, with an index and a work tree of its own. git writes only the files that it changes. */
async function mergeInFolder(repo: Repository, ours: string, theirs: string, scratch: string): Promise<Merged> {
  const folder = join(scratch, 'files');
  mkdirSync(folder);
  const env = { GIT_DIR: repo.gitDir, GIT_WORK_TREE: folder, GIT_INDEX_FILE: join(scratch, 'index') };
  const git = repo.git.with({ cwd: folder, env });
  const config = { 'core.sparseCheckout': 'false', 'core.splitIndex': 'false' };
  await git.run(['read-tree', ours], { config });
  const args = ['merge-recursive', ...(await git.lines(['merge-base', '--all', ours, theirs])), '--', ours, theirs];
  const result = await git.run(args, { config, allow: [1] });
  if (result.exitCode === 0) return { tree: await git.text(['write-tree'], { config }), conflicts: [] };
  const unmerged = splitNul((await git.run(['ls-files', '--unmerged', '-z'])).stdout);
  return { tree: ours, conflicts: namesOf(unmerged.map((record) => record.slice(record.indexOf('\t') + 1))) };
}

// Some conflicts, as between renamed folders, belong to no one file.
function namesOf(conflicts: readonly RawPath[]): string[] {
  return conflicts.length > 0
    ? [...new Set(conflicts.map((path) => toText(path).replace(/~[0-9a-f]{40,}$/, '')))]
    : ['.'];
}

/** Carries the index and the files from one tree to another, as `git switch` would. */
export async function switchTrees(repo: Repository, from: string, to: string): Promise<void> {
  if (from === to) return;
  // read-tree takes an entry without times for an edit.
  await repo.git.run(['update-index', '-q', '--refresh'], { allow: [1] });
  const args = ['read-tree', '-m', '-u', '--no-recurse-submodules', from, to];
  const result = await repo.git.run(args, { allow: 'any' });
  if (result.exitCode !== 0)
    throw gitSaidNo(args, result, 'nothing was changed; commit that file or move it away, and try again');
}
