import { join } from 'node:path';
import { refuseWhileCommitting } from '../../checkpoint/branch/user-commit.js';
import type { Skip } from '../../checkpoint/scan/skipped.js';
import type { Snapshot } from '../../checkpoint/scan/snapshotter.js';
import { leftOutAt } from '../../checkpoint/store/seen.js';
import type { CommitLine } from '../../git/commit.js';
import { FOLDER } from '../../git/entry.js';
import { isWithin, type RawPath, toText } from '../../git/paths.js';
import type { Repository } from '../../git/repository.js';
import { Trees } from '../../git/tree.js';
import type { LeftOut } from '../../state/records.js';
import { stateOf } from '../../state/state.js';
import { GitbakError } from '../../support/errors.js';
import { quoted, shellWord } from '../../support/text.js';
import { resolvePaths } from '../../worktree/paths.js';
import { type RepoOptions, WorkTree } from '../../worktree/work-tree.js';
import type { Step } from './plan.js';
import { carryOut, type RestoreResult } from './run.js';
import { findUndoneCommits } from './undone.js';
import { isChosen, isOpenDatabase, wantedSteps } from './wanted.js';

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
    const leftOut = leftOutAt(repo, source);
    let commits: CommitLine[] = [];
    let present: Snapshot | undefined;
    const result = await carryOut(workTree, catalog, {
      verb: 'restore',
      source: source.id,
      dryRun: options.dryRun,
      async wantedFrom(snapshot: Snapshot): Promise<Step[]> {
        await checkPathsExist(repo, paths, [source.tree, snapshot.tree.oid], source.id, leftOut);
        return wantedSteps(repo, snapshot, { source, leftOut, paths });
      },
      async onPlanned(steps: readonly Step[], snapshot: Snapshot): Promise<void> {
        present = snapshot;
        commits = await findUndoneCommits(repo, source, snapshot, steps);
      },
    });
    const named = new Set([...result.written, ...result.removed, ...result.blocked.map(({ path }) => path)]);
    const uncovered = findUncovered(leftOut, present?.skips ?? [], paths).filter(({ path }) => !named.has(path));
    // Even if the file is as it was, the journal may hold other rows.
    const databases = [
      ...new Set([...result.databases, ...paths.filter((path) => isOpenDatabase(repo.root, path)).map(toText)]),
    ];
    return { ...result, databases, uncovered, checkpoint: source, commits, branch: present?.head.branch ?? null };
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
    const open = record.steps.find(({ path }) => isOpenDatabase(repo.root, path));
    if (open) {
      const message = `${quoted(toText(open.path))} has a database's journal beside it, and changing it while it is open corrupts it`;
      throw new GitbakError('refused', message, {
        hint: `close it and undo again, or take back all else with: gitbak restore ${shellWord(record.before)}`,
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

function findUncovered(
  then: LeftOut,
  now: Iterable<[RawPath, Skip]>,
  paths: readonly RawPath[],
): RestoreResult['uncovered'] {
  const details = new Map([
    ...then.skipped.map((path) => [path, 'it was skipped then'] as const),
    ...[...now].map(([path, { detail }]) => [path, detail] as const),
  ]);
  return [...details].flatMap(([path, detail]) => (isChosen(path, paths) ? { path: toText(path), detail } : []));
}

async function checkPathsExist(
  repo: Repository,
  paths: readonly RawPath[],
  trees: string[],
  id: string,
  { skipped }: LeftOut,
): Promise<void> {
  const reader = new Trees(repo);
  let unknown = paths.filter((path) => path !== '');
  for (const tree of trees) {
    const found = unknown.length > 0 ? await reader.lookUp(tree, unknown) : new Map();
    unknown = unknown.filter((path) => !found.has(path));
  }
  if (unknown[0] === undefined) return;
  const why = skipped.some((path) => isWithin(unknown[0] ?? '', path)) ? ', which skipped it' : '';
  throw new GitbakError('refused', `${quoted(toText(unknown[0]))} is not in checkpoint ${id}${why}`, {
    hint: `to see which checkpoints changed it, run: gitbak log -- ${shellWord(join(repo.root, toText(unknown[0])))}`,
  });
}
