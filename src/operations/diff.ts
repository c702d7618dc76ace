import type { Checkpoint } from '../checkpoint/store/format.js';
import type { FileChange } from '../git/line-counts.js';
import { Project, type RepoOptions } from '../project/project.js';
import { type Change, compare, countFiles, type Difference, patchOf, reportUncompared } from '../timeline/change.js';
import { resolveSavedPaths } from '../timeline/paths.js';
import { asCheckpoint, type Moment, PRESENT, Timeline } from '../timeline/timeline.js';
import { findMoment } from '../timeline/when.js';

export interface DiffOptions extends RepoOptions {
  /** A WHEN. Default: the newest checkpoint. */
  from?: string;
  /** A WHEN. Default: the work tree, untracked files included. */
  to?: string;
  paths?: readonly string[];
  /** Only count the lines, and leave the patch empty. */
  stat?: boolean;
}

export interface DiffResult {
  from: Checkpoint;
  /** Null for the work tree. */
  to: Checkpoint | null;
  files: FileChange[];
  patch: string;
}

/** What changed between two checkpoints, or since one. */
export function diff(options: DiffOptions): Promise<DiffResult> {
  return Project.look(options, async (project) => {
    const change = await findChange(project, options);
    return { ...sidesOf(change), ...(await readDifferences(change.all, options)) };
  });
}

/** The change can be read until the project's look ends. */
export async function findChange(project: Project, options: DiffOptions): Promise<Change> {
  const timeline = await Timeline.read(project);
  const paths = await resolveSavedPaths(timeline, options);
  const find = (when: string | undefined): Promise<Moment> =>
    findMoment(timeline, when, paths.length > 0 ? paths : undefined);
  const change = await compare(
    await find(options.from),
    await (options.to === undefined ? timeline.present() : find(options.to)),
    paths,
  );
  reportUncompared(change);
  return change;
}

export function sidesOf({ before, after }: Change): Pick<DiffResult, 'from' | 'to'> {
  return { from: asCheckpoint(before), to: after.when === PRESENT ? null : asCheckpoint(after) };
}

export async function readDifferences(
  differences: readonly Difference[],
  { stat, isWhole = true }: { stat?: boolean; isWhole?: boolean },
): Promise<Pick<DiffResult, 'files' | 'patch'>> {
  const [[files = []], patch] = await Promise.all([
    countFiles([differences]),
    stat ? '' : patchOf(differences, { isWhole }),
  ]);
  return { files, patch };
}
