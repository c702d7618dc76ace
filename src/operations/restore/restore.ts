import type { Snapshot } from '../../checkpoint/scan/snapshotter.js';
import { Catalog } from '../../checkpoint/store/catalog.js';
import { diffTrees } from '../../git/diff.js';
import { FOLDER } from '../../git/entry.js';
import { isWithin, type RawPath, toText } from '../../git/paths.js';
import { openRepository, type Repository } from '../../git/repository.js';
import { Trees } from '../../git/tree.js';
import { GitbakError } from '../../support/errors.js';
import { quoted } from '../../support/text.js';
import { resolveWhen } from '../../worktree/when.js';
import { withWorkLock } from '../../worktree/work-lock.js';
import { currentTime, type RepoOptions, resolvePaths } from '../../worktree/work-tree.js';
import type { Step } from './plan.js';
import { carryOut, type RestoreResult } from './run.js';
import { readJournal } from './undo-record.js';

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
  const repo = await openRepository(options.repoPath, options);
  const paths = resolvePaths(repo, options);
  return withWorkLock(repo, async () => {
    const catalog = await Catalog.read(repo);
    const source = await resolveWhen(catalog, options.when, currentTime(options));
    const wantedFrom = async (snapshot: Snapshot): Promise<Step[]> => {
      await checkPathsExist(repo, paths, [source.tree, snapshot.tree.oid], source.id);
      const changes = await differences(repo, snapshot, source.tree);
      if (paths.length === 0) return changes;
      // A file that stands where a chosen path's folder must go is part of the choice.
      return changes.filter(({ path, to }) =>
        paths.some((chosen) => isWithin(path, chosen) || (!to && isWithin(chosen, path))),
      );
    };
    return carryOut(repo, options, catalog, { verb: 'restore', source: source.id, dryRun: options.dryRun, wantedFrom });
  });
}

/** Reverses the last restore, even an interrupted one. A second `undo` reverses the first. */
export async function undo(options: UndoOptions): Promise<RestoreResult> {
  const repo = await openRepository(options.repoPath, options);
  return withWorkLock(repo, async () => {
    const journal = readJournal(repo);
    if (!journal) {
      throw new GitbakError('refused', 'there is no restore to undo', {
        hint: 'to pick a checkpoint, see: gitbak log',
      });
    }
    const wantedFrom = async ({ tree }: Snapshot): Promise<Step[]> => {
      const present = await new Trees(repo).lookUp(
        tree.oid,
        journal.steps.map(({ path }) => path),
      );
      return journal.steps.map(({ path, from, to, ...kept }) => {
        const entry = present.get(path);
        return { path, from: entry && entry.mode !== FOLDER ? entry : null, to: from, alsoHeld: to, ...kept };
      });
    };
    return carryOut(repo, options, await Catalog.read(repo), {
      verb: 'undo',
      source: journal.before,
      dryRun: options.dryRun,
      wantedFrom,
    });
  });
}

/** The snapshot has no true word on a skipped file, so one that the checkpoint holds is looked at even if they agree. */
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
    hint: 'to see which checkpoints changed a path, run: gitbak log -- PATH',
  });
}
