import { resolve } from 'node:path';
import { refuseWhileCommitting } from '../../checkpoint/branch/user-commit.js';
import type { Snapshot } from '../../checkpoint/scan/snapshotter.js';
import type { Checkpoint } from '../../checkpoint/store/format.js';
import { leftOutAt } from '../../checkpoint/store/seen.js';
import { restoreCopy } from '../../files/copy.js';
import { type Hunk, HunkPicker } from '../../files/hunks.js';
import { respell } from '../../files/names.js';
import type { Plan, Step } from '../../files/steps.js';
import { isOpenDatabase, wantedSteps } from '../../files/wanted.js';
import type { CommitLine } from '../../git/objects/commit.js';
import { Trees } from '../../git/objects/tree.js';
import { isWithin, type RawPath, toRawPath, toText } from '../../git/paths.js';
import { uniqueName } from '../../platform/files.js';
import { nestedStatesOf, pathsInside, whenOf } from '../../project/nested.js';
import { Project } from '../../project/project.js';
import { GitbakError } from '../../support/errors.js';
import { resolveSavedPaths } from '../../timeline/paths.js';
import { findUncovered, privateFilesOf } from './held.js';
import type { Part } from './inside.js';
import { withParts } from './inside.js';
import { findLastVersion, formerNames, notInCheckpoint } from './last-version.js';
import { carryOut, type RestoreResult } from './run.js';
import type { UndoOptions } from './undo.js';
import { findUndoneCommits } from './undone.js';

export interface RestoreOptions extends UndoOptions {
  /** A WHEN. It may be left out if there are `paths`, and then means their last different version. */
  when: string;
  /** Only these files or folders. Default: the whole work tree. */
  paths?: readonly string[];
  /** Write a copy into this new or empty folder, and leave the work tree alone. */
  to?: string;
  /** Is asked about each hunk, before anything changes. Only those that it accepts are restored. */
  pick?(hunk: Hunk): boolean | Promise<boolean>;
}

interface Manner {
  dryRun: boolean;
  batch: string;
  picker?: HunkPicker;
}

/** Makes files as they were in a checkpoint. HEAD, branches and the index stay as they are. */
export async function restore(options: Omit<RestoreOptions, 'when'> & { when?: string }): Promise<RestoreResult> {
  const { to, pick, dryRun = false } = options;
  if (to !== undefined && pick)
    throw new GitbakError('usage', '--to copies whole files, so it does not go with -p', { hint: 'leave one out' });
  const project = await Project.open(options);
  const catalog = await project.timeline();
  const paths = await resolveSavedPaths(project.repo, catalog, options);
  const when = options.when ?? (await findLastVersion(project, catalog, paths));
  if (to !== undefined)
    return restoreCopy(project, await project.find(catalog, when), paths, to && resolve(options.repoPath, to), dryRun);
  const batch = uniqueName();
  if (!pick) return restoreIn(project, when, paths, { dryRun, batch });

  // The questions come in a dry run, so that no lock is held while the user thinks.
  const picker = new HunkPicker(project.repo.root, pick);
  const plan = await restoreIn(project, when, paths, { dryRun: true, batch, picker });
  picker.stopAsking();
  return dryRun ? plan : restoreIn(project, plan.source, paths, { dryRun, batch, picker });
}

function restoreIn(project: Project, when: string, paths: readonly RawPath[], manner: Manner): Promise<RestoreResult> {
  const { dryRun, batch, picker } = manner;
  const { repo } = project;
  return project.change(
    async () => {
      refuseWhileCommitting(repo);
      const catalog = await project.timeline();
      const source = await project.find(catalog, when);
      const leftOut = leftOutAt(repo, source);
      const parts = (await nestedStatesOf(project, source)).flatMap((state): Part[] => {
        const { path } = state;
        const inside = pathsInside(toRawPath(path), paths);
        return inside
          ? [
              {
                path: toRawPath(path),
                run: async (inner, isDry) =>
                  restoreIn(inner, await whenOf(inner, state), inside, { ...manner, dryRun: isDry }),
              },
            ]
          : [];
      });
      const ownPaths = paths.filter((path) => !parts.some((part) => isWithin(path, part.path)));
      const privateFiles = await privateFilesOf(repo, catalog, source);
      return withParts(project, parts, dryRun, async (nested) => {
        let commits: CommitLine[] = [];
        let present: Snapshot | undefined;
        const result = await carryOut(project, catalog, {
          verb: 'restore',
          source: source.id,
          dryRun,
          inside: { nested, batch },
          private: [...privateFiles.keys()],
          async wantedFrom(snapshot: Snapshot): Promise<Step[]> {
            await checkPathsExist(
              project,
              (await respell(repo, snapshot, source.tree, ownPaths)).filter(
                (path) =>
                  ![...parts.map((part) => part.path), ...privateFiles.keys()].some((each) => isWithin(each, path)),
              ),
              source,
              snapshot,
            );
            const wish = { source, leftOut, privateFiles, paths: await respell(repo, snapshot, source.tree, paths) };
            // The checkpoint's own tree says nothing of what was in those, even if they are no repositories now.
            return (await wantedSteps(repo, snapshot, wish)).filter(
              ({ path }) => !parts.some((part) => isWithin(path, part.path)),
            );
          },
          async onPlanned(plan: Plan, snapshot: Snapshot): Promise<Step[]> {
            const steps = (await picker?.narrow(repo, source.id, plan)) ?? plan.steps;
            present = snapshot;
            if (steps.some(({ path, to }) => !to && paths.includes(path)))
              for (const warning of await formerNames(repo, source, snapshot.tree.oid, paths)) project.warn(warning);
            commits = await findUndoneCommits(repo, source, snapshot, steps);
            return steps;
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

async function checkPathsExist(
  project: Project,
  paths: readonly RawPath[],
  source: Checkpoint,
  present: Snapshot,
): Promise<void> {
  const reader = new Trees(project.repo);
  let unknown = paths.filter((path) => path !== '');
  for (const tree of [source.tree, present.tree.oid]) {
    const found = unknown.length > 0 ? await reader.lookUp(tree, unknown) : new Map();
    unknown = unknown.filter((path) => !found.has(path));
  }
  if (unknown[0] !== undefined) throw await notInCheckpoint(project, source, unknown[0]);
}
