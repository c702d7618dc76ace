import { join } from 'node:path';
import { refuseWhileCommitting } from '../../checkpoint/branch/user-commit.js';
import type { Snapshot } from '../../checkpoint/scan/snapshotter.js';
import { diffTrees } from '../../git/diff.js';
import { FOLDER } from '../../git/entry.js';
import { isWithin, type RawPath, toText } from '../../git/paths.js';
import type { Repository } from '../../git/repository.js';
import { Trees } from '../../git/tree.js';
import { stateOf } from '../../state/state.js';
import { GitbakError } from '../../support/errors.js';
import { quoted, shellWord } from '../../support/text.js';
import { resolvePaths } from '../../worktree/paths.js';
import { type RepoOptions, WorkTree } from '../../worktree/work-tree.js';
import type { Step } from './plan.js';
import { carryOut, type RestoreResult } from './run.js';

export interface UndoOptions extends RepoOptions {
  /** Only tell what would be done. */
  dryRun?: boolean;
}

export interface RestoreOptions extends UndoOptions {
  /** A number in the latest session, an id, a label or a time. */
  when: string;
  /** Only these files or folders. Default: the whole work tree. */
  paths?: readonly string[];
}

/** Makes files as they were in a checkpoint. HEAD, branches and the index stay as they are. */
export async function restore(options: RestoreOptions): Promise<RestoreResult> {
  const workTree = await WorkTree.open(options);
  const { repo } = workTree;
  const paths = resolvePaths(repo, options);
  return workTree.change(async () => {
    refuseWhileCommitting(repo);
    const catalog = await workTree.timeline();
    const source = await workTree.find(catalog, options.when);
    const wantedFrom = async (snapshot: Snapshot): Promise<Step[]> => {
      await checkPathsExist(repo, paths, [source.tree, snapshot.tree.oid], source.id);
      const changes = await differences(repo, snapshot, source.tree);
      if (paths.length === 0) return changes;
      // A file that stands where a chosen path's folder must go is part of the choice.
      return changes.filter(({ path, to }) =>
        paths.some((chosen) => isWithin(path, chosen) || (!to && isWithin(chosen, path))),
      );
    };
    return carryOut(workTree, catalog, { verb: 'restore', source: source.id, dryRun: options.dryRun, wantedFrom });
  }, options);
}

/** Reverses the last restore, even an interrupted one. A second `undo` reverses the first. */
export async function undo(options: UndoOptions): Promise<RestoreResult> {
  const workTree = await WorkTree.open(options);
  const { repo } = workTree;
  return workTree.change(async () => {
    refuseWhileCommitting(repo);
    const record = stateOf(repo).undo.read();
    if (!record) {
      throw new GitbakError('refused', 'there is no restore to undo', {
        hint: 'to pick a checkpoint, see: gitbak log',
      });
    }
    const wantedFrom = async ({ tree }: Snapshot): Promise<Step[]> => {
      const present = await new Trees(repo).lookUp(
        tree.oid,
        record.steps.map(({ path }) => path),
      );
      return record.steps.map(({ path, from, to, ...kept }) => {
        const entry = present.get(path);
        return { path, from: entry && entry.mode !== FOLDER ? entry : null, to: from, alsoHeld: to, ...kept };
      });
    };
    return carryOut(workTree, await workTree.timeline(), {
      verb: 'undo',
      source: record.before,
      dryRun: options.dryRun,
      wantedFrom,
    });
  }, options);
}

/** The snapshot lacks a skipped file's content, so one that the checkpoint holds is compared on disk. */
async function differences(repo: Repository, { tree, skips }: Snapshot, target: string): Promise<Step[]> {
  const changes = await diffTrees(repo, tree.oid, target);
  const changed = new Set(changes.map(({ path }) => path));
  const skipped = await new Trees(repo).lookUp(
    target,
    [...skips.keys()].filter((path) => !changed.has(path)),
  );
  return [
    ...changes,
    ...[...skipped].flatMap(([path, entry]) => (entry.mode === FOLDER ? [] : { path, from: entry, to: entry })),
  ];
}

async function checkPathsExist(
  repo: Repository,
  paths: readonly RawPath[],
  trees: string[],
  id: string,
): Promise<void> {
  const reader = new Trees(repo);
  let unknown = paths.filter((path) => path !== '');
  for (const tree of trees) {
    const found = unknown.length > 0 ? await reader.lookUp(tree, unknown) : new Map();
    unknown = unknown.filter((path) => !found.has(path));
  }
  if (unknown[0] === undefined) return;
  throw new GitbakError('refused', `${quoted(toText(unknown[0]))} is not in checkpoint ${id}`, {
    hint: `to see which checkpoints changed it, run: gitbak log -- ${shellWord(join(repo.root, toText(unknown[0])))}`,
  });
}
