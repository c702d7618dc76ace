// Undoes an event in the refs, the stash and the index. Each goes back only if it is still as the event left it.

import { isDeepStrictEqual } from 'node:util';
import type { IndexChange } from '../../checkpoint/branch/change.js';
import { changeBranch } from '../../checkpoint/branch/change.js';
import { entriesOnlyIn } from '../../checkpoint/events/log.js';
import { readShared } from '../../checkpoint/events/record.js';
import type { Snapshot } from '../../checkpoint/scan/snapshot.js';
import { writeHead, writeRefs } from '../../checkpoint/store/ref-writes.js';
import { copyFromVault } from '../../copies/vault/put-back.js';
import { withoutVault } from '../../git/bare.js';
import { isIndexLocked } from '../../git/index/index-file.js';
import { isPartial } from '../../git/mirror.js';
import type { Conflicts } from '../../git/objects/entry.js';
import { isSameEntry, SUBMODULE } from '../../git/objects/entry.js';
import { hasAllOf } from '../../git/objects/reach.js';
import { commitInProgress, operationInProgress, readMerge, setMerge } from '../../git/operation.js';
import { toText } from '../../git/paths.js';
import { branchRef, listCheckedOut } from '../../git/refs/branch.js';
import type { Head } from '../../git/refs/head.js';
import { isSameHead } from '../../git/refs/head.js';
import type { StashEntry } from '../../git/refs/stash.js';
import { changeStash } from '../../git/refs/stash.js';
import type { Clone } from '../../git/stores.js';
import type { Effects, PathEffect } from '../../state/event-records.js';
import type { Warning } from '../../support/errors.js';
import { busyError, type GitbakError, refusedError } from '../../support/errors.js';
import { pluck } from '../../support/lists.js';
import { Outdated } from '../plan.js';
import type { GitChange } from '../restore/own-event.js';
import type { Origin, RefStep } from './refs.js';
import { planRefs } from './refs.js';
import { planStaged } from './staged.js';

/** What an undo changes in git. */
export interface GitUndo {
  refs: RefStep[];
  /** The entries that come back into the stash, and those that leave it. */
  stash: (StashEntry & { isDropped: boolean })[];
  /** The paths whose staged version changes. */
  staged: string[];
  /** Whether git pauses in the aborted merge again, or leaves one. */
  merge: 'resumed' | 'ended' | null;
  /** If HEAD switches back: where to. */
  head?: Head;
}

export interface GitPlan {
  shown: GitUndo;
  /** HEAD is, or will be, where it was before the event, so the files follow it. */
  isHeadBack: boolean;
  warnings: Warning[];
  /** Absent if nothing changes. */
  change?: GitChange;
}

const REASON = 'gitbak: undo';

export async function planGit(repo: Clone, snapshot: Snapshot, origin: Origin, effects: Effects): Promise<GitPlan> {
  const { shown, isHeadBack, warnings, next, conflicts } = await findChangesInGit(repo, snapshot, origin, effects);
  if (isDeepStrictEqual(shown, { refs: [], stash: [], staged: [], merge: null }))
    return { shown, isHeadBack, warnings };
  const needed = [
    ...pluck(next.refs, 'to'),
    next.switched?.to.commit,
    ...(next.stash ? pluck(entriesOnlyIn(next.stash.to, next.stash.from), 'commit') : []),
    ...[...pluck(next.staged, 'to'), ...conflicts.flatMap(([, stages]) => stages)].map(
      (entry) => entry?.mode !== SUBMODULE && entry?.oid,
    ),
    ...(next.merge?.to?.heads ?? []),
  ].flatMap((oid) => oid || []);
  const isStored = (store: Clone): Promise<boolean> =>
    hasAllOf(store, needed, { isPartial: isPartial(repo), isNews: true });
  if (!(await isStored(repo))) throw lostForGood(repo, origin);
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
        !isDeepStrictEqual((await findChangesInGit(repo, fresh, origin, effects)).next, next)
      )
        throw new Outdated('a branch, the stash or the index has');
      if (await isStored(withoutVault(repo))) return;
      if (!(await copyFromVault(repo, needed)) || !(await isStored(withoutVault(repo))))
        throw lostForGood(repo, origin);
    },
    apply: (fresh: Snapshot) =>
      applyGit(repo, fresh, next, {
        entries: new Map(next.staged.map(({ path, to }) => [path, to])),
        conflicts,
        keepsMarks: true,
      }),
  };
  return { shown, isHeadBack, warnings, change };
}

/**
 * If HEAD does not go back, a new branch gets the lost commits. Only the uncommitted work then returns to the files and
 * the index.
 */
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
async function findChangesInGit(
  repo: Clone,
  snapshot: Snapshot,
  origin: Origin,
  effects: Effects,
): Promise<Omit<GitPlan, 'change'> & { next: GitChange['effects']; conflicts: Conflicts }> {
  const { head } = snapshot;
  const [now, merge, operation] = [await readShared(repo), readMerge(repo), await operationInProgress(repo)];
  // Undoing an abort resumes the merge, so undoing that undo must be allowed while the merge is in progress.
  const endsMerge = !!merge && isDeepStrictEqual(merge.heads, effects.merge?.to?.heads);
  const isInAbortedMerge = !!merge && isDeepStrictEqual(merge.heads, effects.merge?.from?.heads);
  if (operation && !endsMerge && !isInAbortedMerge)
    throw refusedError(
      `a ${operation} is in progress, so nothing was changed`,
      'finish it or abort it, and run this again; git status says how',
    );
  const warnings: Warning[] = [];
  const ownRef = refOfHead(head);
  const tips = new Map([...now.refs, ...(head.commit ? [[ownRef, head.commit] as const] : [])]);
  const { switched } = effects;
  const back = switched && (await canSwitchBack(repo, head, switched, effects.refs, tips)) ? switched.from : undefined;
  const own = { ...effects, headRef: switched ? undefined : effects.headRef };
  const refs = await planRefs(repo, origin, own, tips, { ownRef, isLeaving: !!back }, warnings);
  const ownUpdate = refs.find(({ ref }) => ref === ownRef);
  const commit = back ? back.commit : (ownUpdate?.to ?? head.commit);
  const isHeadBack = switched
    ? isSameHead(back ?? head, switched.from)
    : effects.headRef === ownRef && commit === effects.refs.find(({ ref }) => ref === ownRef)?.from;
  const isAtStart = !merge && (effects.headRef ? isHeadBack : head.commit === effects.commit);
  const resumes = isAtStart ? effects.merge?.from : undefined;
  const { staged, conflicts, resolved } = await planStaged(
    snapshot,
    origin,
    withoutCommitted(effects.staged, effects, isHeadBack),
    (isAtStart && effects.conflicts) || [],
    warnings,
  );
  const stash = effects.stash ? planStash(now.stash, effects.stash) : now.stash;
  const next = {
    commit,
    refs: refs.map(({ ref, from, to }) => ({ ref, from, to })),
    headRef: back ? refOfHead(back) : ownUpdate?.ref,
    ...(back && { switched: { from: head, to: back } }),
    staged,
    ...(!isDeepStrictEqual(stash, now.stash) && { stash: { from: now.stash, to: stash } }),
    ...(resumes && { merge: { to: resumes } }),
    ...(endsMerge && { merge: { from: merge } }),
    ...(resolved.length > 0 && { conflicts: resolved }),
  };
  const shown: GitUndo = {
    refs,
    stash: describeStash(now.stash, stash),
    staged: pluck(staged, 'path').map(toText),
    merge: resumes ? 'resumed' : endsMerge ? 'ended' : null,
    ...(back && { head: back }),
  };
  return { shown, isHeadBack, warnings, next, conflicts };
}

/** Whether HEAD is as the switch left it, and the branch that it came from is free, and will be as it was. */
async function canSwitchBack(
  repo: Clone,
  head: Head,
  { from, to }: NonNullable<Effects['switched']>,
  refs: Effects['refs'],
  tips: ReadonlyMap<string, string>,
): Promise<boolean> {
  if (!isSameHead(head, to) || !from.commit) return false;
  if (!from.branch) return true;
  const tip = tips.get(refOfHead(from)) ?? null;
  const update = refs.find(({ ref }) => ref === refOfHead(from));
  return (
    (update?.to === tip ? update.from : tip) === from.commit && !(await listCheckedOut(repo)).includes(from.branch)
  );
}

export function refOfHead({ branch }: Head): string {
  return branch ? branchRef(branch) : 'HEAD';
}

/** Each dropped entry goes back above the next older entry that is still in the stash. */
export function planStash(present: readonly StashEntry[], { from, to }: NonNullable<Effects['stash']>): StashEntry[] {
  // An undo that was killed may have left an entry twice, or out of its place.
  const count = (entries: readonly StashEntry[], commit: string): number =>
    entries.filter((each) => each.commit === commit).length;
  const once = present.filter(
    ({ commit }, place) =>
      count(present.slice(0, place), commit) < (Math.max(count(from, commit), count(to, commit)) || present.length),
  );
  const staying = entriesOnlyIn(once, entriesOnlyIn(to, from));
  const placeOf = ({ commit }: StashEntry): number => from.findIndex((each) => each.commit === commit);
  const isKnown = (entry: StashEntry): boolean => count(from, entry.commit) === 1;
  const inOrder = staying.filter(isKnown).sort((a, b) => placeOf(a) - placeOf(b));
  const stash = staying.map((entry) => (isKnown(entry) && inOrder.shift()) || entry);
  for (const entry of entriesOnlyIn(entriesOnlyIn(from, to), stash)) {
    const older = from.slice(from.indexOf(entry) + 1);
    const place = stash.findIndex(({ commit }) => older.some((each) => each.commit === commit));
    stash.splice(place === -1 ? stash.length : place, 0, entry);
  }
  return stash;
}

/** If the entries are only put in order, they all count as coming back. */
function describeStash(present: StashEntry[], next: StashEntry[]): GitUndo['stash'] {
  const gone = entriesOnlyIn(present, next);
  const changed = [...entriesOnlyIn(next, present), ...gone];
  const entries = changed.length > 0 || isDeepStrictEqual(present, next) ? changed : next;
  return entries.map((entry) => ({ ...entry, isDropped: gone.includes(entry) }));
}

/**
 * After a kill at any step, a second run can finish the job. The refs and the index change together, through the
 * journal.
 */
async function applyGit(
  repo: Clone,
  snapshot: Snapshot,
  { refs, commit, staged, stash, merge, switched }: GitChange['effects'],
  index: IndexChange,
): Promise<void> {
  const { head } = snapshot;
  if (merge?.from) await setMerge(repo, undefined);
  // The branch that HEAD leaves changes last. HEAD switches together with the index if its commit changes, and
  // otherwise after the index.
  const left = refs.filter(({ ref }) => switched && ref === refOfHead(head));
  const goesAlong = switched && commit !== head.commit;
  const write = async (): Promise<boolean> => {
    await writeRefs(
      repo,
      REASON,
      refs.filter((update) => !left.includes(update)),
    );
    if (goesAlong) await writeHead(repo, switched.to, head);
    return true;
  };
  const { branch } = goesAlong ? switched.to : head;
  const change = { action: 'undo', branch, from: head.commit, to: commit, writeRefs: write } as const;
  const isDone = staged.length > 0 ? await changeBranch(repo, snapshot, index, async () => change) : await write();
  if (!isDone)
    throw busyError(
      'another git command came in between, so no file was changed',
      'run this again once it has finished',
    );
  if (switched && !goesAlong) await writeHead(repo, switched.to, head);
  await writeRefs(repo, REASON, left);
  if (stash) await changeStash(repo, stash.from, stash.to);
  if (merge?.to) await setMerge(repo, merge.to);
}

function lostForGood(repo: Clone, { id }: Origin): GitbakError {
  return refusedError(
    `git has deleted what ${id} took, and ${repo.vault ? 'the vault had not got it yet' : 'there is no vault to keep it'}; nothing was changed`,
    'the checkpoints may still have the files: gitbak log',
  );
}
