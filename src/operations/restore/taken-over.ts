// A folder may have become a repository since the checkpoint. That repository then does the restore or the revert,
// because only it can save the files that are replaced, and give them back.

import { lstatSync, readFileSync, readlinkSync } from 'node:fs';
import { join } from 'node:path';
import { copyOwnFiles } from '../../files/copy.js';
import { hasBytesOf } from '../../files/lines.js';
import { findOtherRepositories, IN_ANOTHER, type Step } from '../../files/steps.js';
import { findUncovered, withObjections } from '../../files/wanted.js';
import { GitConfig } from '../../git/config.js';
import type { TreeChange } from '../../git/diff.js';
import { findConverted } from '../../git/index/status.js';
import { FOLDER, isFileEntry, isSameEntry, SUBMODULE } from '../../git/objects/entry.js';
import { writeLoose } from '../../git/objects/loose.js';
import { hashAs, makeObject, readObjects } from '../../git/objects/objects.js';
import { Trees } from '../../git/objects/tree.js';
import { childOf, fitArguments, onDisk, type RawPath, toRawPath, toText } from '../../git/paths.js';
import type { Repository } from '../../git/stores.js';
import { uniqueName } from '../../platform/files.js';
import { pathsInside } from '../../project/nested.js';
import { pluck } from '../../support/lists.js';
import { type Change, type Difference, only } from '../../timeline/change.js';
import { filesIn, type Moment, type Present, type Timeline, withFilesOnly } from '../../timeline/timeline.js';
import type { Part } from './apply.js';
import { planPart } from './file-plan.js';

/** The chosen repositories inside that were plain folders in the source. */
export async function findTakenOver(source: Moment, present: Present, paths: readonly RawPath[]): Promise<RawPath[]> {
  const folders = (present.nested ?? []).map(({ path }) => toRawPath(path)).filter((each) => pathsInside(each, paths));
  const held = await new Trees(source.store).lookUp(source.trees.files, folders);
  return folders.filter((folder) => held.get(folder)?.mode === FOLDER);
}

/** `paths` and `isOwn` start at the source's repository, in which `inner` lies at `folder`. */
export async function planTakenOver(
  source: Moment,
  inner: Timeline,
  { folder, paths, isOwn }: { folder: RawPath; paths: readonly RawPath[]; isOwn(path: RawPath): boolean },
): Promise<Part> {
  const chosen = pathsInside(folder, paths) ?? [];
  const limits = chosen.length > 0 ? chosen.map((path) => childOf(folder, path)) : [folder];
  const part = await planPart(inner, [], async (present) => {
    const privateFiles = await filesIn(source, source.trees.private, limits);
    const wanted = new Map([...(await filesIn(source, source.trees.files, limits)), ...privateFiles]);
    const own = await filesIn(present, present.trees.files, chosen);
    const there = new Map([...own].map(([path, entry]) => [childOf(folder, path), entry]));
    const differing = [...new Set([...wanted.keys(), ...there.keys()])].sort().flatMap((path): Step[] => {
      const [from = null, to = null] = [there.get(path), wanted.get(path)];
      if (!isOwn(path) || isSameEntry(from, to) || [from?.mode, to?.mode].includes(SUBMODULE)) return [];
      if (!privateFiles.has(path)) return [{ path, from, to }];
      // With no vault, the inner repository would store a private file in its clone.
      return hasBytesOf(source.store, path, to) ? [] : [{ path, from, to, objection: IN_ANOTHER }];
    });
    const steps = await withContent(
      source,
      await withObjections(differing, { source, paths, privateFiles }),
      limits,
      present,
    );
    return steps.map((step) => ({ ...step, path: step.path.slice(folder.length + 1) }));
  });
  const skips = [...part.present.snapshot.skips].filter(([path]) => isOwn(childOf(folder, path)));
  return { ...part, uncovered: findUncovered([], skips, chosen) };
}

/** Gives the edits of files in a folder that has since become a repository to that repository. */
export async function handOver(change: Change): Promise<Change> {
  const edits: Difference[] = [];
  for (const each of change.edits) {
    const [before, after] = each.ends;
    const { timeline } = after;
    const others = await findOtherRepositories(timeline.repo, before.plain ? [] : each.changes);
    const folders = (others.size > 0 ? ((await timeline.present()).nested ?? []) : [])
      .filter(({ path }) => others.has(toRawPath(path)) && !after.nested?.some((then) => then.path === path))
      .map(({ path }) => `${toRawPath(path)}/`);
    edits.push(...only([each], (_, { path }) => !folders.some((folder) => path.startsWith(folder))));
    for (const folder of folders) {
      const changes = each.changes.flatMap((edit) =>
        edit.path.startsWith(folder) ? { ...edit, path: edit.path.slice(folder.length) } : [],
      );
      const asPlain = (moment: Moment, files: string): Moment => ({
        ...moment,
        plain: { around: each.kind === 'files' ? { ...moment, trees: { files } } : moment, folder },
      });
      const ends = [asPlain(before, each.from), asPlain(after, each.to)] as const;
      edits.push({ ...each, prefix: each.prefix + folder, changes, ends });
    }
  }
  return { ...change, edits };
}

/** The difference's changes, with each version that only the repository around it has stored in `present`. */
export async function withOwnVersions(
  { ends, changes, store }: Difference,
  present: Present,
): Promise<readonly TreeChange[]> {
  const [before, after] = ends;
  if (!before.plain) return changes;
  const isSame = after.plain ? new Set() : await findOnlyFiltered(before.plain, store, changes);
  const own = changes.flatMap((change) => (isSame.has(change) ? [] : { ...change }));
  for (const [side, { plain }] of [
    ['from', before],
    ['to', after],
  ] as const) {
    if (!plain) continue;
    const held = own.filter((change) => change[side] && change[side].mode !== SUBMODULE);
    const steps = held.map((change) => ({ path: plain.folder + change.path, from: null, to: change[side] }));
    const paths = pluck(steps, 'path');
    const limits = fitArguments(paths) ? paths : [plain.folder.slice(0, -1)];
    const stored = await withContent(withFilesOnly(plain.around), steps, limits, present);
    for (const [index, change] of held.entries()) change[side] = stored[index]?.to ?? null;
  }
  return own;
}

/** The files that differ only since the filters and line ends of the repository around them no longer apply. */
async function findOnlyFiltered(
  { around, folder }: NonNullable<Moment['plain']>,
  store: Repository,
  changes: readonly TreeChange[],
): Promise<Set<TreeChange>> {
  const outer = around.timeline.project.scratch;
  const edited = changes.filter(({ from, to }) => isFileEntry(from) && from.mode === to?.mode);
  const paths = edited.map(({ path }) => folder + path);
  const converted = await findConverted(outer, await GitConfig.recent(outer), paths);
  const same = new Set<TreeChange>();
  for (const change of edited.filter(({ path }) => converted.has(folder + path))) {
    const [blob] = await readObjects(store, [change.to?.oid ?? '']);
    if (blob && (await hashAs(outer, toText(folder + change.path), blob.content)) === change.from?.oid)
      same.add(change);
  }
  return same;
}

/** The two repositories share neither objects nor filters, so each file goes across as the source would write it. */
async function withContent(
  source: Moment,
  steps: readonly Step[],
  limits: readonly RawPath[],
  { store }: Present,
): Promise<Step[]> {
  const copy = join(store.objects, uniqueName());
  if (steps.some(({ to }) => to)) await copyOwnFiles(source, limits, copy);
  const filled = steps.map((step): Step => {
    if (!step.to || step.objection) return step;
    const file = onDisk(copy, step.path);
    const blob = makeObject(
      store,
      'blob',
      lstatSync(file).isSymbolicLink() ? readlinkSync(file, 'buffer') : readFileSync(file),
    );
    return { ...step, to: { mode: step.to.mode, oid: blob.oid }, blob };
  });
  // Not in a pack: a merge tells by a loose file that only the look has a blob.
  await writeLoose(
    store,
    filled.flatMap(({ blob }) => blob ?? []),
  );
  return filled;
}
