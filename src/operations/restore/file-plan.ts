// Restore, revert and undo each plan the way from the present to the files that are wanted. Planning only looks.

import { join } from 'node:path';
import { refuseWhileCommitting } from '../../checkpoint/branch/user-commit.js';
import type { Checkpoint } from '../../checkpoint/store/format.js';
import { remarksOf } from '../../files/copy.js';
import { keepRestAsOnDisk } from '../../files/lines.js';
import { stepsForGit } from '../../files/originals.js';
import { unlikeExactCopies } from '../../files/past-changes.js';
import { checkObjectsExist, checkSteps, filesAt, type Step } from '../../files/steps.js';
import { isChosen, isOpenDatabase } from '../../files/wanted.js';
import { readPatch } from '../../git/diff.js';
import type { CommitLine } from '../../git/objects/commit.js';
import type { Entry } from '../../git/objects/entry.js';
import { findLargeFiles } from '../../git/objects/lfs.js';
import { pointersWarning } from '../../git/objects/lfs-filter.js';
import { writeObjects } from '../../git/objects/loose.js';
import { Trees } from '../../git/objects/tree.js';
import { isWithin, quotedPath, type RawPath, toText } from '../../git/paths.js';
import type { Repository } from '../../git/stores.js';
import { shellWord } from '../../platform/shell.js';
import type { Project } from '../../project/project.js';
import { toFailure } from '../../support/errors.js';
import { shortHash } from '../../support/hash.js';
import { pluck } from '../../support/lists.js';
import { someOf } from '../../support/text.js';
import { type Present, Timeline } from '../../timeline/timeline.js';
import type { Plan } from '../plan.js';
import { applyParts, type Intent, type Part } from './apply.js';

export interface RestoreResult {
  /** The id of the checkpoint that the files came from. */
  source: string;
  /** The id of the checkpoint that holds the work tree as it was. Null if no file was changed. */
  before: string | null;
  written: string[];
  removed: string[];
  /** Paths that were left as they are. */
  blocked: { path: string; detail: string }[];
  /** Paths that were skipped, then or now, so that the restore does not cover them. */
  uncovered: { path: string; detail: string }[];
  /** Files that change, and have a database's journal beside them. */
  databases: string[];
  /** Not from `undo`. Where the work tree was clean, a commit stands in for the checkpoint, with the number 0. */
  checkpoint?: Checkpoint;
  /** The user's commits since then whose changes it undoes, and the branch that HEAD is on. */
  commits?: CommitLine[];
  branch?: string | null;
  /** From `revert`, `restore` with `merge`, and the undo of an event: the files that later edits conflict in. */
  conflicts?: string[];
  dryRun: boolean;
}

export interface FilePlan<Result> extends Plan<Result> {
  /** Equal for two plans that do the same to the same files. */
  fingerprint: string;
  /** What the plan does to one of the preview's files. This and `without` need the project's look to be held. */
  patchOf(path: string): Promise<string>;
  /** The same plan without some of the preview's files, and without the steps that depend on those files. */
  without(paths: ReadonlySet<string>): Promise<FilePlan<RestoreResult>>;
}

const MOST_NAMED = 10;

/** Gives `plan` a fresh timeline, and throws away what the look has stored. */
export async function whileLooking<T>(project: Project, plan: (timeline: Timeline) => Promise<T>): Promise<T> {
  refuseWhileCommitting(project.repo);
  return project
    .change(async () => plan(await Timeline.read(project)), { dryRun: true })
    .finally(() => project.endLook());
}

export async function planPart(
  timeline: Timeline,
  privatePaths: readonly RawPath[],
  wantedFrom: (present: Present) => Promise<Step[]>,
): Promise<Part> {
  const { project } = timeline;
  const present = await timeline.present(privatePaths);
  const { snapshot } = present;
  const wanted = (await wantedFrom(present)).map((step) => ({
    ...step,
    from: snapshot.private?.entries.get(step.path) ?? step.from,
  }));
  const checked = await checkSteps(project.repo, snapshot, wanted);
  const basis = {
    wanted: new Map(wanted.map((step) => [step.path, step])),
    seen: await filesAt(snapshot, checked.steps),
  };
  return { project, present, privatePaths, ...checked, ...basis, uncovered: new Map(), databases: [], commits: [] };
}

/**
 * Plans the repository inside at `path`. Its parts replace the remarks that `around` had on that folder. If planning
 * fails, that repository is left as it is, and the others go on.
 */
export async function planInside(
  around: Part,
  path: RawPath,
  plan: (inner: Timeline) => Promise<Part[]>,
): Promise<Part[]> {
  for (const list of [around.blocked, around.uncovered])
    for (const each of list.keys()) if (isWithin(each, path)) list.delete(each);
  try {
    const parts = await plan(await around.present.timeline.inner(toText(path)));
    for (const { project, present, steps } of parts) {
      refuseWhileCommitting(project.repo);
      await checkObjectsExist(present.store, stepsForGit(project.repo, steps), 'its checkpoint');
    }
    return parts;
  } catch (error) {
    around.blocked.set(path, `it is a repository of its own, and ${toFailure(error).message}`);
    return [];
  }
}

/** The work tree's own part comes first, and each part before those inside it. */
export async function toFilePlan<More extends object>(
  intent: Intent,
  parts: readonly Part[],
  more: More,
): Promise<FilePlan<RestoreResult & More>> {
  const [{ present, steps }] = parts as [Part];
  await checkObjectsExist(present.store, stepsForGit(present.timeline.repo, steps), intent.source);
  const databases = parts.flatMap(({ project: { repo, prefix }, steps, databases }) =>
    [...new Set([...steps.flatMap(({ path }) => (isOpenDatabase(repo.root, path) ? path : [])), ...databases])].map(
      (path) => toText(prefix + path),
    ),
  );
  const describe = (before: string | null, dryRun: boolean): RestoreResult & More => {
    const done = parts.flatMap(({ project, steps, blocked }) =>
      steps.flatMap(({ path, to }) => (blocked.has(path) ? [] : { path: toText(project.prefix + path), to })),
    );
    const blocked = parts.flatMap((part) => remarksOf(part.project.prefix, part.blocked));
    const named = new Set([...done, ...blocked].map(({ path }) => path));
    return {
      source: intent.source,
      before,
      written: done.flatMap(({ path, to }) => (to ? path : [])),
      removed: done.flatMap(({ path, to }) => (to ? [] : path)),
      blocked,
      uncovered: parts
        .flatMap((part) => remarksOf(part.project.prefix, part.uncovered))
        .filter(({ path }) => !named.has(path)),
      databases,
      commits: parts.flatMap(({ commits }) => commits),
      ...more,
      dryRun,
    };
  };
  const preview = describe(null, true);
  const sides = parts.map(({ steps }) => steps.map(({ from, to }) => [from, to]));
  return {
    preview,
    fingerprint: shortHash(JSON.stringify([intent.verb, { ...preview, checkpoint: undefined }, sides])),
    apply: async (manner = {}) => describe(await applyParts(intent, parts, manner), false),
    patchOf: (path) => patchOfStep(parts, path),
    async without(paths: ReadonlySet<string>): Promise<FilePlan<RestoreResult>> {
      const rest = await Promise.all(parts.map((part) => partWithout(part, paths)));
      // No command line selects exactly these files, so there is no `argv` to finish the change with.
      return toFilePlan({ ...intent, argv: undefined, isWhole: false }, rest, more);
    },
  };
}

async function patchOfStep(parts: readonly Part[], name: string): Promise<string> {
  for (const { project, present, steps } of parts) {
    const { path, from, to, blob } = steps.find((step) => toText(project.prefix + step.path) === name) ?? {};
    if (path === undefined) continue;
    const trees = new Trees(present.store);
    const treeOf = (entry: Entry | null = null): ReturnType<Trees['edit']> =>
      trees.edit(trees.empty, new Map([[path, entry]]));
    const [before, after] = [await treeOf(from), await treeOf(to)];
    await writeObjects(present.store, [...before.objects, ...after.objects, ...(blob ? [blob] : [])]);
    const pair = { from: before.oid, to: after.oid, changes: [], prefix: project.prefix };
    return readPatch(present.store, pair, { isWhole: false });
  }
  return '';
}

async function partWithout(part: Part, paths: ReadonlySet<string>): Promise<Part> {
  const { project, present, wanted } = part;
  const steps = part.steps.filter(({ path }) => !paths.has(toText(project.prefix + path)));
  const asWanted = steps.map((step) => ({ ...step, from: wanted.get(step.path)?.from ?? null }));
  const { blocked } = await checkSteps(project.repo, present.snapshot, asWanted);
  return {
    ...part,
    steps: steps.filter(({ path }) => !blocked.has(path)),
    blocked: new Map([...part.blocked, ...blocked]),
  };
}

/** For steps that change only a part of their file: keeps the rest as it is on disk, and warns where that fails. */
export async function keepRestOrWarn(
  { project, present, steps }: Part,
  moves: ReadonlyMap<RawPath, RawPath> = new Map(),
): Promise<void> {
  for (const path of await keepRestAsOnDisk(present.snapshot, steps, moves)) {
    const message = `${quotedPath(path)} is written anew, so what a clean filter strips from it is lost there`;
    project.warn({ message, hint: 'gitbak undo gives it back, byte for byte' });
  }
}

/** No step writes a file that differs only in what git does not store, so the user is told where its old bytes are. */
export function warnOfExactCopies({ project, steps, blocked }: Part, when: string, paths: readonly RawPath[]): void {
  const planned = new Set([...steps.map(({ path }) => path), ...blocked.keys()]);
  const left = unlikeExactCopies(project.repo, when, (path) => isChosen(path, paths) && !planned.has(path));
  if (!left[0]) return;
  project.warn({
    message: `these differ from ${when} only in line ends or in what a filter strips, and stay as they are: ${someOf(left.map(quotedPath), MOST_NAMED)}`,
    hint: `to see one as it was, run: gitbak --repo ${shellWord(project.repo.root)} show ${shellWord(`${when}:${toText(left[0])}`)}`,
  });
}

/** A file that is only a pointer of Git LFS is the same to git as its content, so no step writes it. */
export async function warnOfPointers({ project, present, steps }: Part, paths: readonly RawPath[]): Promise<void> {
  const planned = new Set(pluck(steps, 'path'));
  const { sinceHead, skips } = present.snapshot;
  const staying = sinceHead.filter(({ path }) => isChosen(path, paths) && !planned.has(path) && !skips.has(path));
  const large = await findLargeFiles(present.store, new Map(staying.map(({ path, to }) => [path, to])));
  project.warn(pointersWarning(project.repo.root, [...large.keys()]));
}

/** Paths for a hint, which must work from any folder. */
export function pathArguments({ root }: Repository, paths: readonly RawPath[]): string[] {
  return paths.length > 0 ? ['--', ...paths.map((path) => join(root, toText(path)))] : [];
}
