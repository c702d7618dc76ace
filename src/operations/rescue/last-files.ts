// Which files a project had before its deletion began.

import { Catalog } from '../../checkpoint/store/catalog.js';
import { type Checkpoint, commitId } from '../../checkpoint/store/format.js';
import { leftOutAt, skippedAtLast } from '../../checkpoint/store/history.js';
import { diffTrees, type TreeChange } from '../../git/diff.js';
import { withKeptSettings } from '../../git/mirror.js';
import { type Entry, isFileEntry, isSameEntry, SUBMODULE } from '../../git/objects/entry.js';
import { Trees } from '../../git/objects/tree.js';
import { foldersAbove, onDisk, type RawPath } from '../../git/paths.js';
import type { Head } from '../../git/refs/head.js';
import type { Vault } from '../../git/stores.js';
import { isPresent } from '../../platform/files.js';
import type { VaultRecord } from '../../state/records.js';
import { ifGitSaysNo } from '../../support/errors.js';
import { pluck } from '../../support/lists.js';
import { findDeletion } from './deletion.js';
import type { PastState } from './states.js';
import { statesOf } from './states.js';

export interface LastFiles {
  files: Map<RawPath, Entry>;
  /**
   * The last state before the deletion, or the state that the user has chosen. Edits during the deletion are in `files`
   * too.
   */
  state: PastState;
  isChosen: boolean;
  /** The later states, whose deletions are taken back. */
  since: PastState[];
  /** The paths among the files that are private. */
  privates: Set<RawPath>;
  /** Newest first. */
  states: PastState[];
  /** The paths that were skipped at the end, each with the checkpoint that an earlier version comes from, if any. */
  skipped: Map<RawPath, string | undefined>;
}

/**
 * `wasSeenGoing` means that gitbak noticed the project being deleted. `choose` may give another state than the last
 * before the deletion.
 */
export async function findLastFiles(
  vault: Vault,
  record: VaultRecord,
  wasSeenGoing: boolean,
  choose: (states: readonly PastState[]) => PastState | undefined,
): Promise<LastFiles> {
  const catalog = await Catalog.read({ ...vault, vault });
  const timeline: Checkpoint[] = [];
  for await (const { checkpoint } of catalog.withRefs(false))
    if (checkpoint.reason !== 'staged') timeline.push(checkpoint);
  const states = await statesOf(vault, record, catalog, timeline);
  const chosen = choose(states);
  const { files, state, since } = chosen
    ? { files: await filesAt(vault, chosen, chosen.heads[0] ?? null), state: chosen, since: [] }
    : await findLastBeforeDeletion(vault, record, states, wasSeenGoing);
  const skipped = chosen ? new Map() : await addSkipped(vault, catalog, timeline, record.head, files);
  const privates = new Set<RawPath>();
  for (const tree of new Set(pluck([...states.slice(0, 1), ...since, state], 'privateTree')))
    for (const { path } of await diffTrees(vault, new Trees(vault).empty, tree).catch(ifGitSaysNo([])))
      privates.add(path);
  return { files, state, isChosen: !!chosen, since, states, privates, skipped };
}

async function findLastBeforeDeletion(
  vault: Vault,
  { root, head }: VaultRecord,
  states: readonly PastState[],
  wasSeenGoing: boolean,
): Promise<Pick<LastFiles, 'files' | 'state' | 'since'>> {
  for (const [index, state] of states.entries()) {
    // Pass over a state whose trees are damaged. If every state is damaged, HEAD's commit is tried below.
    const files = await filesAt(vault, state, head.commit).catch(ifGitSaysNo(undefined));
    if (!files) continue;
    // If only the git directory went, a file that was deleted earlier was deleted on purpose.
    const isSpared = files.size > 0 && [...files.keys()].every((path) => isPresent(onDisk(root, path)));
    const deletion = await findDeletion(vault, states.slice(index), files.size, wasSeenGoing && !isSpared);
    const isInTheWay = clashesWith(files);
    // A deleted file comes back, unless a file or a folder has taken its place since.
    for (const [path, entry] of deletion?.files ?? [])
      if (!files.has(path) && !isInTheWay(path)) files.set(path, entry);
    return { files, state: deletion?.before ?? state, since: deletion?.since ?? [] };
  }
  const files = await filesAt(vault, undefined, head.commit).catch(ifGitSaysNo(new Map()));
  return { files, state: { ...(states[0] as PastState), id: commitId(head.commit), checkpoint: undefined }, since: [] };
}

/**
 * The state's files. A file that was committed between the state and `head` gets the committed version, which is newer.
 */
async function filesAt(vault: Vault, state: PastState | undefined, head: string | null): Promise<Map<RawPath, Entry>> {
  const trees = new Trees(vault);
  const files = new Map<RawPath, Entry>();
  const isOnHead = !!state?.heads.includes(head);
  const newest = state && isOnHead ? state.tree : await trees.ofCommit(head);
  apply(files, await diffTrees(vault, trees.empty, newest));
  if (state && !isOnHead) {
    const base = await trees.ofCommit(state.heads[0] ?? null);
    const committed = new Set(pluck(await diffTrees(vault, base, newest), 'path'));
    apply(
      files,
      (await diffTrees(vault, base, state.tree)).filter(({ path }) => !committed.has(path)),
    );
  }
  const privates = await diffTrees(vault, trees.empty, state?.privateTree ?? trees.empty);
  apply(
    files,
    privates.filter(({ path }) => !files.has(path)),
  );
  return files;
}

/**
 * A checkpoint lacks the edits to what it skipped, such as a file held open. Adds to `files` the versions that earlier
 * checkpoints have.
 */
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
      // Do not replace a version that is newer: a later private one, or one that has been committed since.
      const isNewest =
        isSameEntry(inFiles, inHead) && (isSameEntry(inHead, base.get(path)) || (!inHead && covered.has(path)));
      if (!(isNewest || isSameEntry(inFiles, to)) || isInTheWay(path)) continue;
      files.set(path, to);
      skipped.set(coverOf(path) ?? path, id);
    }
  }
  return skipped;
}

/** Tells whether a path is a folder of these files, or lies below one of them. */
function clashesWith(files: ReadonlyMap<RawPath, Entry>): (path: RawPath) => boolean {
  const folders = new Set([...files.keys()].flatMap(foldersAbove));
  return (path) => folders.has(path) || foldersAbove(path).some((each) => files.has(each));
}

function apply(files: Map<RawPath, Entry>, changes: readonly TreeChange[]): void {
  for (const { path, to } of changes) {
    if (to && to.mode !== SUBMODULE) files.set(path, to);
    else files.delete(path);
  }
}
