// Which files a project had before its deletion began. A watcher may have saved it half deleted.

import { Catalog } from '../../checkpoint/store/catalog.js';
import { type Checkpoint, commitId } from '../../checkpoint/store/format.js';
import { leftOutAt, skippedAtLast } from '../../checkpoint/store/history.js';
import { diffTrees, pairMoves, type TreeChange } from '../../git/diff.js';
import { withKeptSettings } from '../../git/mirror.js';
import { type Entry, isFileEntry, isSameEntry, SUBMODULE } from '../../git/objects/entry.js';
import { Trees } from '../../git/objects/tree.js';
import { foldersAbove, type RawPath } from '../../git/paths.js';
import type { Head } from '../../git/refs/head.js';
import type { Vault } from '../../git/stores.js';
import { pluck } from '../../support/lists.js';
import { MINUTE } from '../../support/units.js';

export interface LastFiles {
  files: Map<RawPath, Entry>;
  /** The checkpoint before the deletion, or the commit if the work tree was clean. Later edits are in `files` too. */
  source: string;
  /** The later checkpoints, whose deletions are taken back. */
  passedOver: string[];
  /** The paths that were skipped at the end, each with the checkpoint that an earlier version comes from, if any. */
  skipped: Map<RawPath, string | undefined>;
}

// Deletions count as the start of the end if they follow each other this closely, and take this much.
const LONGEST_GAP_MS = 2 * MINUTE;
const LEAST_SHARE = 0.25;
const MANY_FILES = 10;

export async function findLastFiles(vault: Vault, head: Head, isClean: boolean): Promise<LastFiles> {
  const catalog = await Catalog.read({ ...vault, vault });
  const timeline: Checkpoint[] = [];
  for await (const { checkpoint } of catalog.withRefs(false))
    if (checkpoint.reason !== 'staged') timeline.push(checkpoint);
  const last = await findBeforeDeletion(vault, catalog, timeline, head, isClean);
  return { ...last, skipped: await addSkipped(vault, catalog, timeline, head, last.files) };
}

/** A checkpoint lacks the edits to what it skipped, such as a file held open. An earlier one may have some. */
async function addSkipped(
  vault: Vault,
  catalog: Catalog,
  timeline: readonly Checkpoint[],
  head: Head,
  files: Map<RawPath, Entry>,
): Promise<LastFiles['skipped']> {
  const kept = withKeptSettings(vault);
  const skipped: LastFiles['skipped'] = new Map(skippedAtLast(kept, timeline[0]).map((path) => [path, undefined]));
  if (skipped.size === 0) return skipped;
  const trees = new Trees(vault);
  const headTree = await trees.ofCommit(head.commit);
  const isInTheWay = clashesWith(files);
  let open = [...skipped.keys()];
  for (const checkpoint of timeline) {
    const { id, tree, parent } = checkpoint;
    const skippedThen = new Set(open.length > 0 ? leftOutAt(kept, checkpoint).skipped : []);
    const covered = new Set(open.filter((path) => !skippedThen.has(path)));
    if (covered.size === 0) continue;
    open = open.filter((path) => skippedThen.has(path));
    const coverOf = (path: RawPath): RawPath | undefined =>
      [path, ...foldersAbove(path)].find((each) => covered.has(each));
    const changes = [
      ...(await diffTrees(vault, headTree, tree)),
      ...(await diffTrees(vault, trees.empty, (await catalog.privateTreeOf(id)) ?? trees.empty)),
    ].filter(({ path }) => coverOf(path) !== undefined);
    const base = await trees.lookUp(await trees.ofCommit(parent).catch(() => trees.empty), pluck(changes, 'path'));
    for (const { path, from: inHead, to } of changes) {
      if (!to || !isFileEntry(to)) continue;
      const inFiles = files.get(path);
      // A later private version is newer, and so is one that has been committed since.
      const isNewest =
        isSameEntry(inFiles, inHead) && (isSameEntry(inHead, base.get(path)) || (!inHead && covered.has(path)));
      if (!(isNewest || isSameEntry(inFiles, to)) || isInTheWay(path)) continue;
      files.set(path, to);
      skipped.set(coverOf(path) ?? path, id);
    }
  }
  return skipped;
}

async function findBeforeDeletion(
  vault: Vault,
  catalog: Catalog,
  timeline: readonly Checkpoint[],
  head: Head,
  isClean: boolean,
): Promise<Omit<LastFiles, 'skipped'>> {
  const trees = new Trees(vault);
  const [newest] = timeline;
  const privateOf = async (checkpoint: Checkpoint | undefined): Promise<string> =>
    (await catalog.privateTreeOf(checkpoint?.id)) ?? trees.empty;
  const headTree = await trees.ofCommit(head.commit);
  const files = new Map<RawPath, Entry>();
  apply(files, await diffTrees(vault, trees.empty, headTree));
  apply(files, await diffTrees(vault, trees.empty, await privateOf(newest)));
  if (!newest || isClean) return { files, source: commitId(head.commit), passedOver: [] };

  // What has been committed since is newer than the checkpoint.
  const base = newest.commit === head.commit ? headTree : await trees.ofCommit(newest.parent);
  const committed = new Set((await diffTrees(vault, base, headTree)).map(({ path }) => path));
  apply(
    files,
    (await diffTrees(vault, base, newest.tree)).filter(({ path }) => !committed.has(path)),
  );

  const deleted = new Map<RawPath, Entry>();
  const row = { source: newest.id, passedOver: [] as string[] };
  for (const [index, checkpoint] of timeline.entries()) {
    const [later, earlier] = [timeline[index - 1], timeline[index + 1]];
    const isLabelled = checkpoint.label !== null && checkpoint.reason === null;
    if (isLabelled || (later && Date.parse(later.time) - Date.parse(checkpoint.time) > LONGEST_GAP_MS)) break;
    const follows = earlier && [earlier.parent, earlier.commit].includes(checkpoint.parent);
    const before = follows ? earlier.tree : await trees.ofCommit(checkpoint.parent);
    const changes = [
      ...(await diffTrees(vault, before, checkpoint.tree)),
      ...(await diffTrees(vault, await privateOf(earlier), await privateOf(checkpoint))),
    ];
    const removals = removalsAmong(changes);
    if (removals.length === 0 && changes.length > 0) break;
    for (const { path, from } of removals) if (from && !deleted.has(path)) deleted.set(path, from);
    row.passedOver.push(checkpoint.id);
    row.source = follows ? earlier.id : commitId(checkpoint.parent);
    if (!follows) break;
  }
  const isMuch =
    deleted.size >= MANY_FILES ||
    files.size === 0 ||
    (deleted.size > 1 && deleted.size >= LEAST_SHARE * (files.size + deleted.size));
  if (!isMuch) return { files, source: newest.id, passedOver: [] };
  const isInTheWay = clashesWith(files);
  // Unless a file or a folder has taken its place since.
  for (const [path, entry] of deleted) if (!files.has(path) && !isInTheWay(path)) files.set(path, entry);
  return { files, ...row };
}

/** Tells whether a path is a folder of these files, or lies below one of them. */
function clashesWith(files: ReadonlyMap<RawPath, Entry>): (path: RawPath) => boolean {
  const folders = new Set([...files.keys()].flatMap(foldersAbove));
  return (path) => folders.has(path) || foldersAbove(path).some((each) => files.has(each));
}

/** Not what was moved. */
function removalsAmong(changes: readonly TreeChange[]): TreeChange[] {
  const removals = changes.filter(({ from, to }) => !to && from?.mode !== SUBMODULE);
  const moves = pairMoves(changes);
  // Where more files with one content went than came, it cannot be told which, so all count.
  const gone = new Set(removals.flatMap((change) => (moves.has(change) ? [] : change.from?.oid)));
  return removals.filter(({ from }) => gone.has(from?.oid));
}

function apply(files: Map<RawPath, Entry>, changes: readonly TreeChange[]): void {
  for (const { path, to } of changes) {
    if (to && to.mode !== SUBMODULE) files.set(path, to);
    else files.delete(path);
  }
}
