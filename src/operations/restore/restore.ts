import { existsSync } from 'node:fs';
import { resolve } from 'node:path';
import type { Snapshot } from '../../checkpoint/scan/snapshot.js';
import { copyFiles } from '../../files/copy.js';
import { type Hunk, pickHunks } from '../../files/hunks.js';
import { respell } from '../../files/names.js';
import { withExactCopies } from '../../files/past-changes.js';
import { findUncovered, isOpenDatabase, pathsReachedBy, wantedSteps } from '../../files/wanted.js';
import { Trees } from '../../git/objects/tree.js';
import { isWithin, type RawPath, toRawPath, toText } from '../../git/paths.js';
import { isFolder, listIfPresent } from '../../platform/files.js';
import { pathsInside } from '../../project/nested.js';
import { Project } from '../../project/project.js';
import type { UndoRecord } from '../../state/records.js';
import { GitbakError, refusedError, toFailure, usageError } from '../../support/errors.js';
import { pluck } from '../../support/lists.js';
import { quoted } from '../../support/text.js';
import { resolveSavedPaths } from '../../timeline/paths.js';
import { asCheckpoint, filesIn, type Moment, Timeline } from '../../timeline/timeline.js';
import { findMoment } from '../../timeline/when.js';
import type { ConflictOptions, UndoOptions } from '../plan.js';
import { planAndApply } from '../plan.js';
import type { Part } from './apply.js';
import {
  type FilePlan,
  keepRestOrWarn,
  pathArguments,
  planInside,
  planPart,
  type RestoreResult,
  toFilePlan,
  warnOfExactCopies,
  warnOfPointers,
  whileLooking,
} from './file-plan.js';
import { findLastVersion, formerNames, notInCheckpoint } from './last-version.js';
import { planMerge } from './merge.js';
import { findTakenOver, planTakenOver } from './taken-over.js';
import { findUndoneCommits } from './undone.js';

export interface RestoreOptions extends UndoOptions, ConflictOptions {
  /** A WHEN. It may be left out if there are `paths`, and then means their last different version. */
  when: string;
  /** Only these files or folders. Default: the whole work tree. */
  paths?: readonly string[];
  /** Write a copy into this new or empty folder, and leave the work tree alone. */
  to?: string;
  /** Bring only the checkpoint's uncommitted changes, onto the files as they are now. */
  merge?: boolean;
  /** Is asked about each hunk, before anything changes. Only the hunks that it accepts are restored. */
  pick?(hunk: Hunk): boolean | Promise<boolean>;
}

type Request = Omit<RestoreOptions, 'when'> & { when?: string };

/** Makes files as they were in a checkpoint. HEAD, branches and the index stay as they are. */
export async function restore(options: Omit<RestoreOptions, 'when'> & { when?: string }): Promise<RestoreResult> {
  const { to, pick } = options;
  if (to === undefined || options.merge) return planAndApply(options, planRestore);
  if (pick) throw usageError('--to copies whole files, so it does not go with -p', 'leave one out');
  return Project.look(options, async (project) => {
    const { source, paths } = await findSource(await Timeline.read(project), options);
    return restoreCopy(source, paths, to && resolve(options.repoPath, to), options.dryRun ?? false);
  });
}

export function planRestore(project: Project, request: Request): Promise<FilePlan<RestoreResult>> {
  const { pick, merge } = request;
  if (merge && (pick || request.to !== undefined))
    throw usageError('--merge goes with neither -p nor --to', 'leave one out');
  return whileLooking(project, async (timeline) => {
    const { source, paths, tried } = await findSource(timeline, request);
    if (merge) return planMerge(source, paths, request);
    const sources = new Map<Part, Moment>();
    const parts = await partsToRestore(source, paths, sources);
    for (const part of parts) {
      const [{ present }, moment] = [part, sources.get(part)];
      if (pick) {
        part.steps = await pickHunks(
          present.store,
          part.steps,
          { source: (moment ?? source).when, prefix: part.project.prefix },
          pick,
        );
        await keepRestOrWarn(part);
      }
      if (moment) part.commits = await findUndoneCommits(moment, present.git, part.steps);
    }
    const argv = pick ? undefined : ['restore', source.when, ...pathArguments(project.repo, paths)];
    const more = { checkpoint: asCheckpoint(source), branch: parts[0]?.present.git.branch ?? null };
    const plan = await toFilePlan(
      { verb: 'restore', source: source.when, argv, tried, isWhole: !pick && paths.length === 0 },
      parts,
      more,
    );
    // If a file changes after the user has picked hunks, leave that file rather than ask about every hunk again.
    return pick ? { ...plan, apply: () => plan.apply({ leavesChanged: true }) } : plan;
  });
}

async function findSource(
  timeline: Timeline,
  request: Request,
): Promise<{ source: Moment; paths: RawPath[]; tried?: UndoRecord['tried'] }> {
  const paths = await resolveSavedPaths(timeline, request, ({ message }) => {
    // Whoever names a path that is gone does not expect another file to be overwritten.
    throw usageError(message, 'to restore it there, give that name');
  });
  timeline.focus.paths = paths.flatMap((path) => pathsReachedBy(timeline.repo, path));
  const { when, tried } =
    request.when === undefined ? await findLastVersion(timeline, paths) : { when: request.when, tried: undefined };
  return { source: await findMoment(timeline, when, paths.length > 0 ? paths : undefined), paths, tried };
}

async function partsToRestore(source: Moment, paths: readonly RawPath[], sources: Map<Part, Moment>): Promise<Part[]> {
  const { timeline, trees } = source;
  const inside = (await timeline.nestedAt(source)).flatMap((state) => {
    const [folder, chosen] = [toRawPath(state.path), pathsInside(toRawPath(state.path), paths)];
    return chosen ? { state, folder, chosen } : [];
  });
  // The source's own tree lacks the files of the repositories that were inside then, even if they are plain folders
  // now.
  const isOwn = (path: RawPath): boolean => !inside.some(({ folder }) => isWithin(path, folder));
  const privateFiles = await filesIn(source, trees.private);
  const present = await timeline.present([...privateFiles.keys()]);
  const takenOver = (await findTakenOver(source, present, paths)).filter(isOwn);
  const part = await planPart(timeline, [...privateFiles.keys()], async ({ snapshot }) => {
    const spelled = await respell(snapshot, trees.files, paths);
    const others = [...pluck(inside, 'folder'), ...privateFiles.keys()];
    await checkPathsExist(
      source,
      snapshot,
      spelled.filter((path) => isOwn(path) && !others.some((each) => isWithin(each, path))),
    );
    const steps = await wantedSteps(snapshot, { source, privateFiles, paths: spelled });
    return withExactCopies(
      source,
      steps.filter(({ path }) => isOwn(path) && !takenOver.some((folder) => isWithin(path, folder))),
    );
  });
  sources.set(part, source);
  warnOfExactCopies(part, source.when, paths);
  await warnOfPointers(part, paths);
  if (part.steps.some(({ path, to }) => !to && paths.includes(path)))
    for (const warning of await formerNames(source, part.present, paths)) timeline.project.warn(warning);
  part.uncovered = findUncovered(source.leftOut.skipped, part.present.snapshot.skips, paths);
  part.databases = paths.filter((path) => isOwn(path) && isOpenDatabase(timeline.repo.root, path));
  const parts = [part];
  for (const folder of takenOver)
    parts.push(
      ...(await planInside(part, folder, async (inner) => [
        await planTakenOver(source, inner, { folder, paths, isOwn }),
      ])),
    );
  for (const { state, folder, chosen } of inside) {
    if (state.formerPath && chosen.length === 0) {
      const [now, then] = [state.path, state.formerPath].map((path) => quoted(toText(timeline.project.prefix) + path));
      timeline.project.warn({ message: `the repository ${now} was called ${then} then, and keeps its new name` });
    }
    parts.push(
      ...(await planInside(part, folder, async () =>
        partsToRestore(await timeline.momentInside(state), chosen, sources),
      )),
    );
  }
  return parts;
}

async function checkPathsExist(source: Moment, present: Snapshot, paths: readonly RawPath[]): Promise<void> {
  const reader = new Trees(present.store);
  let unknown = paths.filter((path) => path !== '');
  for (const tree of [source.trees.files, present.tree.oid]) {
    const found = unknown.length > 0 ? await reader.lookUp(tree, unknown) : new Map();
    unknown = unknown.filter((path) => !found.has(path));
  }
  if (unknown[0] !== undefined) throw await notInCheckpoint(source, unknown[0]);
}

async function restoreCopy(
  source: Moment,
  paths: readonly RawPath[],
  folder: string,
  dryRun: boolean,
): Promise<RestoreResult> {
  if (folder === '' || (existsSync(folder) && (!isFolder(folder) || listIfPresent(folder).length > 0))) {
    throw refusedError(
      `${quoted(folder)} is not a new or empty folder, and a copy overwrites nothing`,
      'give --to the name of a new folder',
    );
  }
  const plan = await copyFiles(source, paths, undefined);
  const named = [...plan.written, ...pluck(plan.blocked, 'path')];
  const absent = paths.find(
    (path) => !named.some((each) => isWithin(each, toText(path)) || isWithin(toText(path), each)),
  );
  if (absent) throw await notInCheckpoint(source, absent);
  const copied = dryRun
    ? plan
    : await copyFiles(source, paths, folder).catch((error: unknown) => {
        const { kind, message } = toFailure(error);
        throw new GitbakError(kind, `the copy in ${quoted(folder)} is not whole: ${message}`, {
          hint: 'remove that folder, and check the checkpoints with: gitbak check',
        });
      });
  return {
    source: source.when,
    before: null,
    ...copied,
    removed: [],
    databases: [],
    checkpoint: asCheckpoint(source),
    dryRun,
  };
}
