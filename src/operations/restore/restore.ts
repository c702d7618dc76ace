import { join } from 'node:path';
import { refuseWhileCommitting } from '../../checkpoint/branch/user-commit.js';
import type { Skip } from '../../checkpoint/scan/skipped.js';
import type { Snapshot } from '../../checkpoint/scan/snapshotter.js';
import { leftOutAt } from '../../checkpoint/store/seen.js';
import type { CommitLine } from '../../git/commit.js';
import { diffTrees } from '../../git/diff.js';
import type { Entry } from '../../git/entry.js';
import { sizesOf } from '../../git/objects.js';
import { isWithin, type RawPath, toRawPath, toText } from '../../git/paths.js';
import type { Repository } from '../../git/repository.js';
import { Trees } from '../../git/tree.js';
import type { LeftOut } from '../../state/records.js';
import { GitbakError } from '../../support/errors.js';
import { uniqueName } from '../../support/files.js';
import { quoted, shellWord } from '../../support/text.js';
import { nestedStatesOf, pathsInside, whenOf } from '../../worktree/nested.js';
import { resolvePaths } from '../../worktree/paths.js';
import { WorkTree } from '../../worktree/work-tree.js';
import type { Part } from './inside.js';
import { withParts } from './inside.js';
import type { Step } from './plan.js';
import { carryOut, type RestoreResult } from './run.js';
import type { UndoOptions } from './undo.js';
import { findUndoneCommits } from './undone.js';
import { isChosen, isOpenDatabase, wantedSteps } from './wanted.js';

export interface RestoreOptions extends UndoOptions {
  /** A number in the latest session, an id, a label or a time. */
  when: string;
  /** Only these files or folders. Default: the whole work tree. */
  paths?: readonly string[];
}

/** Makes files as they were in a checkpoint. HEAD, branches and the index stay as they are. */
export async function restore(options: RestoreOptions): Promise<RestoreResult> {
  const workTree = await WorkTree.open(options);
  return restoreIn(workTree, options.when, resolvePaths(workTree.repo, options), {
    dryRun: options.dryRun ?? false,
    batch: uniqueName(),
  });
}

function restoreIn(
  workTree: WorkTree,
  when: string,
  paths: readonly RawPath[],
  { dryRun, batch }: { dryRun: boolean; batch: string },
): Promise<RestoreResult> {
  const { repo } = workTree;
  return workTree.change(
    async () => {
      refuseWhileCommitting(repo);
      const catalog = await workTree.timeline();
      const source = await workTree.find(catalog, when);
      const leftOut = leftOutAt(repo, source);
      const parts = (await nestedStatesOf(workTree, source)).flatMap((state): Part[] => {
        const { path } = state;
        const inside = pathsInside(toRawPath(path), paths);
        return inside
          ? [
              {
                path: toRawPath(path),
                run: async (inner, isDry) =>
                  restoreIn(inner, await whenOf(inner, state), inside, { dryRun: isDry, batch }),
              },
            ]
          : [];
      });
      const ownPaths = paths.filter((path) => !parts.some((part) => isWithin(path, part.path)));
      const privateFiles = await privateFilesOf(
        repo,
        (await catalog.privateTreeOf(source.id)) ?? (source.session ? undefined : leftOut.privateTree),
      );
      const wish = { source, leftOut, paths, privateFiles };
      return withParts(workTree, parts, dryRun, async (nested) => {
        let commits: CommitLine[] = [];
        let present: Snapshot | undefined;
        const result = await carryOut(workTree, catalog, {
          verb: 'restore',
          source: source.id,
          dryRun,
          inside: { nested, batch },
          private: [...privateFiles.keys()],
          async wantedFrom(snapshot: Snapshot): Promise<Step[]> {
            await checkPathsExist(
              repo,
              ownPaths.filter(
                (path) =>
                  ![...parts.map((part) => part.path), ...privateFiles.keys()].some((each) => isWithin(each, path)),
              ),
              [source.tree, snapshot.tree.oid],
              source.id,
              leftOut,
            );
            // The checkpoint's own tree says nothing of what was in those, even if they are no repositories now.
            return (await wantedSteps(repo, snapshot, wish)).filter(
              ({ path }) => !parts.some((part) => isWithin(path, part.path)),
            );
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
          ...new Set([...result.databases, ...ownPaths.filter((path) => isOpenDatabase(repo.root, path)).map(toText)]),
        ];
        return { ...result, databases, uncovered, checkpoint: source, commits, branch: present?.head.branch ?? null };
      });
    },
    { dryRun },
  );
}

async function privateFilesOf(repo: Repository, tree: string | undefined): Promise<Map<RawPath, Entry>> {
  // That of a clean work tree goes when the checkpoint before it is pruned.
  const isThere = tree && (await sizesOf(repo, [tree])).has(tree);
  const files = isThere ? await diffTrees(repo, new Trees(repo).empty, tree) : [];
  return new Map(files.flatMap(({ path, to }) => (to ? [[path, to]] : [])));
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
