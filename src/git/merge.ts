import { mkdirSync } from 'node:fs';
import { join } from 'node:path';
import { statIfPresent } from '../platform/files.js';
import { isAnotherUsers } from '../platform/owner.js';
import { pluck } from '../support/lists.js';
import type { GitConfig } from './config.js';
import { diffTrees } from './diff.js';
import { type ConfigOverrides, gitSaidNo } from './git.js';
import { handBackFiles } from './hand-back.js';
import { FALLBACK_PERSON, makeCommit } from './objects/commit.js';
import { writeObjects } from './objects/loose.js';
import type { GitObject } from './objects/objects.js';
import { joinNul, onDisk, type RawPath, splitNul, toText } from './paths.js';
import type { Repository } from './stores.js';

export interface Merged {
  tree: string;
  /**
   * The conflicting paths. In `tree`, a text file among them holds conflict markers; any other file's content is of no
   * use.
   */
  conflicts: string[];
}

// A file that was added to a folder stays there, though the other side has moved the folder.
const PLAIN_MERGE: ConfigOverrides = {
  'merge.renames': 'true',
  'merge.directoryRenames': 'false',
  'merge.default': 'text',
};

/** Merges what `ours` and `theirs` have changed since `base`. Conflict markers name the sides by `labels`. */
export async function mergeTrees(
  repo: Repository,
  trees: { base: string; ours: string; theirs: string },
  config: GitConfig,
  scratch: string,
): Promise<Merged & { labels: { ours: string; theirs: string } }> {
  const person = `${FALLBACK_PERSON} 0 +0000`;
  const commit = (side: keyof typeof trees, parents: string[]): GitObject =>
    makeCommit(repo, { tree: trees[side], parents, author: person, committer: person, message: side });
  const base = commit('base', []);
  const [ours, theirs] = [commit('ours', [base.oid]), commit('theirs', [base.oid])];
  await writeObjects(repo, [base, ours, theirs]);
  // A driver such as `ours` or `union` would drop one side's edits, or keep both, and call that a success.
  const drivers = ['merge.union.driver', ...config.keys().filter((key) => /^merge\.[^=]+\.driver$/.test(key))];
  const textMerge = `git merge-file -L ${ours.oid} -L base -L ${theirs.oid} %A %O %B || exit 1`;
  const plain = { ...PLAIN_MERGE, ...Object.fromEntries(drivers.map((key) => [key, textMerge])) };
  const merging = { ...repo, git: repo.git.with({ config: plain }) };
  return {
    ...(await mergeInMemory(merging, ours.oid, theirs.oid, scratch)),
    labels: { ours: ours.oid, theirs: theirs.oid },
  };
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
  const git = repo.git.withVariables(env).with({ cwd: folder });
  const config = { 'core.sparseCheckout': 'false', 'core.splitIndex': 'false' };
  await git.run(['read-tree', ours], { config });
  const args = ['merge-recursive', ...(await git.lines(['merge-base', '--all', ours, theirs])), '--', ours, theirs];
  const result = await git.run(args, { config, allow: [1] });
  if (result.exitCode === 0) return { tree: await git.text(['write-tree'], { config }), conflicts: [] };
  const records = splitNul((await git.run(['ls-files', '--unmerged', '-z'])).stdout);
  const unmerged = records.map((record) => record.slice(record.indexOf('\t') + 1));
  const marked = unmerged.filter((path) => statIfPresent(onDisk(folder, path))?.isFile());
  await git.run(['update-index', '--force-remove', '-z', '--stdin'], { config, stdin: joinNul(unmerged) });
  await git.run(['update-index', '--add', '--replace', '-z', '--stdin'], { config, stdin: joinNul(marked) });
  return { tree: await git.text(['write-tree'], { config }), conflicts: namesOf(unmerged) };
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
  await handBackSwitched(repo, from, to);
}

/** Call after git has carried the files from one tree or commit to another. */
export async function handBackSwitched(repo: Repository, from: string, to: string): Promise<void> {
  if (isAnotherUsers(repo.root)) handBackFiles(repo.root, pluck(await diffTrees(repo, from, to), 'path'));
}
