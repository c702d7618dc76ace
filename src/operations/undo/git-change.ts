// Undoing an event is a three-way merge for refs, the stash and the index too. What it changed and is still so, goes back.

import { join } from 'node:path';
import { isDeepStrictEqual } from 'node:util';
import type { IndexChange } from '../../checkpoint/branch/change.js';
import { changeBranch } from '../../checkpoint/branch/change.js';
import { entriesOnlyIn, eventId } from '../../checkpoint/events/log.js';
import { readShared } from '../../checkpoint/events/record.js';
import { nameRefs } from '../../checkpoint/events/words.js';
import type { Snapshot } from '../../checkpoint/scan/snapshot.js';
import { commitId } from '../../checkpoint/store/format.js';
import { writeRefs } from '../../checkpoint/store/ref-writes.js';
import { copyFromVault } from '../../copies/vault/put-back.js';
import { kindOnDisk } from '../../files/steps.js';
import { withoutVault } from '../../git/bare.js';
import { isAncestor } from '../../git/history.js';
import { isIndexLocked } from '../../git/index/index-file.js';
import type { Conflicts } from '../../git/index/status.js';
import { isPartial } from '../../git/mirror.js';
import type { Entry } from '../../git/objects/entry.js';
import { FOLDER, isSameEntry, SUBMODULE } from '../../git/objects/entry.js';
import { sizesOf } from '../../git/objects/objects.js';
import { hasAllOf } from '../../git/objects/reach.js';
import { Trees } from '../../git/objects/tree.js';
import { commitInProgress, operationInProgress, readMerge, setMerge } from '../../git/operation.js';
import type { RawPath } from '../../git/paths.js';
import { foldersAbove, isWithin, quotedPath, toText } from '../../git/paths.js';
import { branchRef, listCheckedOut } from '../../git/refs/branch.js';
import { isSameHead } from '../../git/refs/head.js';
import type { RefUpdate } from '../../git/refs/refs.js';
import { BRANCH_REFS, shortName, TAG_REFS } from '../../git/refs/refs.js';
import type { StashEntry } from '../../git/refs/stash.js';
import { changeStash } from '../../git/refs/stash.js';
import type { Clone } from '../../git/stores.js';
import { shellWord } from '../../platform/shell.js';
import type { Effects, EventRow, PathEffect } from '../../state/event-records.js';
import { forgottenPaths } from '../../state/state.js';
import type { Warning } from '../../support/errors.js';
import { busyError, type GitbakError, refusedError } from '../../support/errors.js';
import { pluck } from '../../support/lists.js';
import { Outdated } from '../plan.js';
import type { GitChange } from '../restore/own-event.js';

/** What an undo changes in git. */
export interface GitUndo {
  /** `beside` names the ref that has moved on, or that another work tree has, and whose lost commits this new one gets. */
  refs: (RefUpdate & { beside?: string })[];
  /** The entries that come back into the stash, and those that leave it. */
  stash: (StashEntry & { isDropped: boolean })[];
  /** The paths whose staged version changes. */
  staged: string[];
  /** Whether git pauses in the aborted merge again, or leaves one. */
  merge: 'resumed' | 'ended' | null;
}

export interface GitPlan {
  shown: GitUndo;
  /** HEAD is, or will be, where it was before the event, so the files follow it. */
  isHeadBack: boolean;
  warnings: Warning[];
  /** Absent if nothing changes. */
  change?: GitChange;
}

export async function planGit(repo: Clone, snapshot: Snapshot, row: EventRow, effects: Effects): Promise<GitPlan> {
  const { shown, isHeadBack, warnings, next, absent, conflicts } = await workOut(repo, snapshot, row, effects);
  if (isDeepStrictEqual(shown, { refs: [], stash: [], staged: [], merge: null }))
    return { shown, isHeadBack, warnings };
  const needed = [
    ...pluck(next.refs, 'to'),
    ...(next.stash ? pluck(entriesOnlyIn(next.stash.to, next.stash.from), 'commit') : []),
    ...[...pluck(next.staged, 'to'), ...conflicts.flatMap(([, stages]) => stages)].map(
      (entry) => entry?.mode !== SUBMODULE && entry?.oid,
    ),
    ...(next.merge?.to?.heads ?? []),
  ].flatMap((oid) => oid || []);
  const isStored = (store: Clone): Promise<boolean> =>
    hasAllOf(store, needed, { isPartial: isPartial(repo), isNews: true });
  if (!(await isStored(repo))) throw lostForGood(repo, row);
  const change: GitChange = {
    effects: next,
    async prepare(fresh: Snapshot): Promise<void> {
      if (isIndexLocked(repo) || commitInProgress(repo))
        throw busyError(
          'another git command is changing the repository, so nothing was changed',
          'try again once it has finished',
        );
      if (
        !isSameHead(fresh.head, snapshot.head) ||
        !isDeepStrictEqual((await workOut(repo, fresh, row, effects)).next, next)
      )
        throw new Outdated('a branch, the stash or the index has');
      if (await isStored(withoutVault(repo))) return;
      if (!(await copyFromVault(repo, needed)) || !(await isStored(withoutVault(repo)))) throw lostForGood(repo, row);
    },
    apply: (fresh: Snapshot) =>
      applyGit(repo, fresh, next, {
        entries: new Map(next.staged.map(({ path, to }) => [path, to])),
        absent,
        conflicts,
      }),
  };
  return { shown, isHeadBack, warnings, change };
}

/** Where HEAD does not go back, what its commits held goes to the new branch, and only the uncommitted work comes here. */
export function withoutCommitted(
  effects: readonly PathEffect[],
  { headRef }: Effects,
  isHeadBack: boolean,
): PathEffect[] {
  if (!headRef || isHeadBack) return [...effects];
  return effects.flatMap((each) =>
    isSameEntry(each.from, each.committed) ? [] : { ...each, to: each.to && (each.committed ?? null) },
  );
}

/** `next` is what the undo itself does, as an event. */
async function workOut(
  repo: Clone,
  snapshot: Snapshot,
  row: EventRow,
  effects: Effects,
): Promise<Omit<GitPlan, 'change'> & { next: GitChange['effects']; absent: RawPath[]; conflicts: Conflicts }> {
  const { head } = snapshot;
  const [now, merge, operation] = [await readShared(repo), readMerge(repo), await operationInProgress(repo)];
  // The undo of an aborted merge is itself undone in that merge.
  const endsMerge = !!merge && isDeepStrictEqual(merge.heads, effects.merge?.to?.heads);
  const isInAbortedMerge = !!merge && isDeepStrictEqual(merge.heads, effects.merge?.from?.heads);
  if (operation && !endsMerge && !isInAbortedMerge)
    throw refusedError(
      `a ${operation} is in progress, so nothing was changed`,
      'finish it or abort it, and run this again; git status says how',
    );
  const warnings: Warning[] = [];
  const ownRef = head.branch ? branchRef(head.branch) : 'HEAD';
  const tips = new Map([...now.refs, ...(head.commit ? [[ownRef, head.commit] as const] : [])]);
  const refs = await planRefs(repo, row, effects, tips, ownRef, warnings);
  const ownUpdate = refs.find(({ ref }) => ref === ownRef);
  const commit = ownUpdate?.to ?? head.commit;
  const isHeadBack = effects.headRef === ownRef && commit === effects.refs.find(({ ref }) => ref === ownRef)?.from;
  const resumes = !merge && head.commit === effects.commit ? effects.merge?.from : undefined;
  const conflicts = resumes ? (effects.conflicts ?? []) : [];
  const { staged, absent } = await planStaged(
    snapshot,
    row,
    withoutCommitted(effects.staged, effects, isHeadBack),
    [...conflicts, ...(endsMerge ? snapshot.unmerged : [])],
    warnings,
  );
  const stash = effects.stash && planStash(now.stash, effects.stash);
  const [back, gone] = stash ? [entriesOnlyIn(stash, now.stash), entriesOnlyIn(now.stash, stash)] : [[], []];
  const next = {
    commit,
    refs: refs.map(({ ref, from, to }) => ({ ref, from, to })),
    headRef: ownUpdate?.ref,
    staged,
    ...(stash && !isDeepStrictEqual(stash, now.stash) && { stash: { from: now.stash, to: stash } }),
    ...(resumes && { merge: { to: resumes } }),
    ...(endsMerge && { merge: { from: merge }, conflicts: snapshot.unmerged }),
  };
  const shown: GitUndo = {
    refs,
    stash: [...back, ...gone].map((entry) => ({ ...entry, isDropped: gone.includes(entry) })),
    staged: pluck(staged, 'path').map(toText),
    merge: resumes ? 'resumed' : endsMerge ? 'ended' : null,
  };
  return { shown, isHeadBack, warnings, next, absent, conflicts };
}

async function planRefs(
  repo: Clone,
  { number }: EventRow,
  { refs }: Effects,
  tips: ReadonlyMap<string, string>,
  ownRef: string,
  warnings: Warning[],
): Promise<GitUndo['refs']> {
  const checkedOut = refs.length > 0 ? (await listCheckedOut(repo)).map(branchRef) : [];
  const folders = new Set([...tips.keys()].flatMap(foldersAbove));
  const isFree = (ref: string): boolean =>
    !tips.has(ref) && !folders.has(ref) && !foldersAbove(ref).some((above) => tips.has(above));
  const planned: GitUndo['refs'] = [];
  for (const { ref, from, to } of refs.filter((each) => each.from !== (tips.get(each.ref) ?? null))) {
    const tip = tips.get(ref) ?? null;
    const isTaken =
      checkedOut.filter((each) => each === ref).length > Number(ref === ownRef) || (ref === ownRef && !from);
    if (tip === to && !isTaken && (tip || (ref !== 'HEAD' && isFree(ref)))) {
      planned.push({ ref, from: to, to: from });
      continue;
    }
    if (!from && tip)
      warnings.push({ message: `${nameRefs([{ ref }])} stays, since it has moved on or is checked out` });
    if (!from || (tip && ref.startsWith(BRANCH_REFS) && (await isAncestor(repo, from, tip).catch(() => false))))
      continue;
    const stem = `${ref.startsWith(TAG_REFS) ? TAG_REFS : BRANCH_REFS}${ref === 'HEAD' ? 'detached' : shortName(ref).replaceAll('/', '-').slice(0, 50)}-before-event-${number}`;
    let name = stem;
    for (
      let count = 2;
      (!isFree(name) && tips.get(name) !== from) || planned.some((each) => each.ref === name);
      count++
    )
      name = `${stem}-${count}`;
    if (!tips.has(name)) planned.push({ ref: name, from: null, to: from, beside: ref });
  }
  return planned;
}

/** The `unmerged` paths are part of the change whatever their entries say. */
async function planStaged(
  snapshot: Snapshot,
  row: EventRow,
  effects: readonly PathEffect[],
  unmerged: Conflicts,
  warnings: Warning[],
): Promise<{ staged: PathEffect[]; absent: RawPath[] }> {
  const { store, headTree, config } = snapshot;
  const inHead = await new Trees(store).lookUp(headTree, [...pluck(effects, 'path'), ...pluck(unmerged, 0)]);
  const committedAt = (path: RawPath): Entry | null =>
    inHead.get(path)?.mode === FOLDER ? null : (inHead.get(path) ?? null);
  const indexedAt = (path: RawPath): Entry | null =>
    snapshot.staged.has(path) ? (snapshot.staged.get(path) ?? null) : committedAt(path);
  const stored = await sizesOf(
    store,
    effects.flatMap(({ from }) => from?.oid ?? []),
  );
  const forgotten = forgottenPaths(store);
  const wanted = new Map(unmerged.map(([path]) => [path, indexedAt(path)]));
  for (const { path, from, to, committed } of effects.filter((each) => !isSameEntry(each.from, indexedAt(each.path)))) {
    const isCommitted = committed !== undefined && isSameEntry(from, committed);
    const isAsLeft =
      isSameEntry(indexedAt(path), to) || (committed !== undefined && isSameEntry(indexedAt(path), committed));
    const isGone =
      from &&
      from.mode !== SUBMODULE &&
      !isCommitted &&
      (!stored.has(from.oid) || forgotten.some((each) => isWithin(path, each)));
    if (isAsLeft && !isGone) wanted.set(path, from);
    else if (from && !isCommitted)
      warnings.push({
        message: `what was staged for ${quotedPath(path)} is not put back: ${isGone ? 'it is no longer kept' : 'the index has another version by now'}`,
        hint:
          row.staged && !isGone
            ? `to see it, run: gitbak show ${shellWord(`${commitId(row.staged)}:${join(store.root, toText(path))}`)}`
            : undefined,
      });
  }
  const isOutside = (path: RawPath): boolean =>
    !!indexedAt(path) && !snapshot.unstaged.has(path) && kindOnDisk(store, path) === 'absent';
  return {
    staged: [...wanted].map(([path, to]) => ({ path, from: indexedAt(path), to, committed: committedAt(path) })),
    absent: config.isOn('core.sparsecheckout')
      ? [...wanted].flatMap(([path, to]) => (to && isOutside(path) ? path : []))
      : [],
  };
}

/** Each dropped entry goes back above the next older one that is still there. */
function planStash(present: readonly StashEntry[], { from, to }: NonNullable<Effects['stash']>): StashEntry[] {
  // An undo that was killed may have left an entry twice.
  const once = present.filter(({ commit }, place) => present.findIndex((each) => each.commit === commit) === place);
  const stash = entriesOnlyIn(once, entriesOnlyIn(to, from));
  for (const entry of entriesOnlyIn(entriesOnlyIn(from, to), stash)) {
    const older = from.slice(from.indexOf(entry) + 1);
    const place = stash.findIndex(({ commit }) => older.some((each) => each.commit === commit));
    stash.splice(place === -1 ? stash.length : place, 0, entry);
  }
  return stash;
}

/** Each step leaves what a second run takes up. The refs and the index change together, through the journal. */
async function applyGit(
  repo: Clone,
  snapshot: Snapshot,
  { refs, commit, staged, stash, merge }: GitChange['effects'],
  index: IndexChange,
): Promise<void> {
  const { branch, commit: from } = snapshot.head;
  if (merge?.from) await setMerge(repo, undefined);
  const write = (): Promise<boolean> => writeRefs(repo, 'gitbak: undo', refs).then(() => true);
  const isDone =
    staged.length > 0
      ? await changeBranch(repo, snapshot, index, async () => ({
          action: 'undo',
          branch,
          from,
          to: commit,
          writeRefs: write,
        }))
      : await write();
  if (!isDone)
    throw busyError(
      'another git command came in between, so no file was changed',
      'run this again once it has finished',
    );
  if (stash) await changeStash(repo, stash.from, stash.to);
  if (merge?.to) await setMerge(repo, merge.to);
}

function lostForGood(repo: Clone, { number }: EventRow): GitbakError {
  return refusedError(
    `git has deleted what ${eventId(number)} took, and ${repo.vault ? 'the vault had not got it yet' : 'there is no vault to keep it'}; nothing was changed`,
    'the checkpoints may still have the files: gitbak log',
  );
}
