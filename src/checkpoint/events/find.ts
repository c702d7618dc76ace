// Finds the events between two looks. An ordinary edit, commit, switch or pull is none, nor is deleting a merged branch.

import type { TreeChange } from '../../git/diff.js';
import { diffCommits } from '../../git/diff.js';
import { siblingsOf } from '../../git/git-dir.js';
import { findCommits, isAncestor, listCommits, readCommit } from '../../git/history.js';
import { subjectOf } from '../../git/objects/commit.js';
import { sizesOf } from '../../git/objects/objects.js';
import { branchRef } from '../../git/refs/branch.js';
import { isSameHead } from '../../git/refs/head.js';
import { ENTRIES_SEARCHED } from '../../git/refs/reflog.js';
import type { RefUpdate } from '../../git/refs/refs.js';
import { BRANCH_REFS, TAG_REFS } from '../../git/refs/refs.js';
import type { StashEntry } from '../../git/refs/stash.js';
import { partsOfStash } from '../../git/refs/stash.js';
import type { ObjectStore } from '../../git/stores.js';
import type { EventKind } from '../../state/event-records.js';
import { stateOf } from '../../state/state.js';
import { pluck } from '../../support/lists.js';
import { plural } from '../../support/text.js';
import { checkpointRef, isCommitId } from '../store/format.js';
import type { Interval } from './interval.js';
import { emptyEffects } from './interval.js';
import type { NewEvent } from './log.js';
import { branchTipsOf, entriesOnlyIn } from './log.js';
import type { Move } from './moves.js';
import { movesSince, tipsAfter } from './moves.js';
import { describeLoss, namePaths, nameRefs, nameTexts, withLoss } from './words.js';
import type { Wipe } from './work.js';
import { LARGE_LOSS_FILES, NO_WIPE, PendingWork } from './work.js';
import { findRemovedRepositories, findRemovedWorkTrees } from './work-trees.js';

/** What one git command may have taken. */
interface Candidate {
  type: EventKind;
  refs: RefUpdate[];
  wipe: Wipe;
  move?: Move;
  /** The command has aborted the merge, or other operation, that was in progress at the last look. */
  hasAborted?: boolean;
}

const VERBS: Partial<Record<EventKind, string>> = {
  reset: 'reset',
  amend: 'amended',
  rebase: 'rebased',
  rewrite: 'rewrote',
};

/** The events that concern HEAD and the files come last, oldest first. */
export async function findEvents(interval: Interval): Promise<NewEvent[]> {
  const { look, before, snapshot, entries, operation } = interval;
  // A rebase's moves of HEAD are followed only once the rebase is over.
  const isInRebase = operation === 'rebase';
  const moves = isInRebase ? [] : movesSince(look, entries, snapshot.head, before.refs);
  const work = await PendingWork.since(look, snapshot);
  if (isInRebase) work.dropTracked();
  const stash = await findDroppedStash(interval, work);
  const ofHead = await followMoves(interval, moves, work);
  const events = await describeAll(interval, [...(await findChangedRefs(interval, moves, ofHead)), ...ofHead]);
  return [...(await findRemovedWorkTrees(interval)), ...findRemovedRepositories(interval), ...stash, ...events];
}

/** Also removes from `work` the paths that went into a new stash entry, since their work is not lost. */
async function findDroppedStash(interval: Interval, work: PendingWork): Promise<NewEvent[]> {
  const { look, before, now, snapshot, time } = interval;
  const changesOf = async (entry: StashEntry): Promise<TreeChange[][]> =>
    diffCommits(snapshot.store, await partsOfStash(snapshot.store, entry));
  const stashed: TreeChange[] = [];
  for (const entry of entriesOnlyIn(now.stash, before.stash))
    stashed.push(...(await changesOf(entry)).toReversed().flat());
  work.drop(pluck(stashed, 'path'));
  const gone = entriesOnlyIn(before.stash, now.stash);
  const lost: StashEntry[] = [];
  for (const entry of gone) {
    // `git stash pop` drops an entry too, once its changes are in the files. They may have been stashed again since.
    const [files = [], , untracked = []] = await changesOf(entry);
    if (await work.lacks([...files, ...untracked], stashed)) lost.push(entry);
  }
  if (lost.length === 0) return [];
  // If no file has changed, nothing was popped: `git stash clear` also takes an entry that had been applied.
  const dropped = look.tree === snapshot.tree.oid && stashed.length === 0 ? gone : lost;
  const summary = `dropped the stash ${nameTexts(pluck(dropped, 'message'))}`;
  const effects = {
    ...emptyEffects(snapshot),
    stash: { from: before.stash, to: entriesOnlyIn(before.stash, dropped) },
  };
  return [{ type: 'stash', time, summary, workTree: null, branch: snapshot.head.branch, effects }];
}

async function followMoves(
  { look, now, snapshot, operation }: Interval,
  all: readonly Move[],
  work: PendingWork,
): Promise<Candidate[]> {
  const { store } = snapshot;
  const present = await sizesOf(
    store,
    all.flatMap(({ from, commit }) => [commit, from.commit ?? commit]),
  );
  const lastReset = all.findLast(({ kind }) => kind === 'reset');
  const moves = all.filter(
    (move) =>
      present.has(move.commit) &&
      present.has(move.from.commit ?? move.commit) &&
      (move.from.commit !== move.commit || move === lastReset),
  );
  const diffs = await diffCommits(
    store,
    moves.map(({ from, commit }) => ({ commit, before: from.commit ?? undefined })),
  );
  const candidates: Candidate[] = [];
  for (const [index, move] of moves.entries()) {
    const [{ from, branch, commit }, changes = []] = [move, diffs[index]];
    const isForward = move.kind === 'unknown' && (!from.commit || (await isAncestor(store, from.commit, commit)));
    const kind = move.kind === 'unknown' ? (isForward ? 'commit' : 'rewrite') : move.kind;
    if (kind === 'commit') work.noteCommit(changes);
    if (kind === 'switch' && !from.branch)
      candidates.push({ type: kind, move, wipe: NO_WIPE, refs: [{ ref: 'HEAD', from: from.commit, to: null }] });
    if (kind === 'commit' || kind === 'switch' || kind === 'advance') continue;
    const wipe = kind === 'amend' ? work.takeAmended(changes) : await work.takeMoved(move, changes);
    candidates.push({
      type: kind,
      move,
      wipe,
      refs: from.commit === commit ? [] : [{ ref: branch ? branchRef(branch) : 'HEAD', from: from.commit, to: commit }],
    });
  }
  // Resolving a conflict removes its markers, and may leave the committed version. So only an abort counts as a loss
  // for those paths.
  const hasEnded = look.operation
    ? !operation
    : look.conflicts.length > 0 && snapshot.unmerged.length === 0 && !!lastReset;
  const isAborted = hasEnded && moves[0]?.kind !== 'commit' && (!!lastReset || isSameHead(look.head, snapshot.head));
  if (!isAborted) work.drop(pluck(look.conflicts, 0));
  const wipe = await work.takeRest({
    withCommitted: !lastReset && operation !== 'rebase',
    commits: [...now.refs.values()],
  });
  const isMass = wipe.files.filter(({ to }) => !to).length >= LARGE_LOSS_FILES && wipe.deleted.length > 0;
  const type = isMass ? 'deletion' : wipe.edits.length + wipe.stagedOnly.length > 0 ? 'discard' : 'clean';
  candidates.push({ type, refs: [], wipe: isMass ? wipe : withoutDeleted(wipe) });
  const [first] = candidates;
  if (isAborted && first)
    Object.assign(first, { hasAborted: true }, first.refs.length === 0 && look.operation && { type: 'abort' });
  return candidates;
}

/** Deleting a few committed files is an ordinary edit. */
function withoutDeleted(wipe: Wipe): Wipe {
  const isOther = ({ path }: TreeChange): boolean => !wipe.deleted.includes(path);
  return { ...wipe, files: wipe.files.filter(isOther), staged: wipe.staged.filter(isOther), deleted: [] };
}

/**
 * The changes of refs that HEAD's moves do not explain. After a rebase or a history filter, the other refs that it
 * changed join its candidate.
 */
async function findChangedRefs(
  { repo, look, before, now, snapshot }: Interval,
  moves: readonly Move[],
  ofHead: readonly Candidate[],
): Promise<Candidate[]> {
  const changed: RefUpdate[] = [];
  const note = (ref: string, from: string | undefined, to: string | null = null): void =>
    void (from && from !== to && changed.push({ ref, from, to }));
  for (const [index, { kind, branch, commit }] of moves.entries())
    if (kind === 'switch' && branch)
      note(branchRef(branch), tipsAfter(look, moves.slice(0, index), before.refs).get(branchRef(branch)), commit);
  const own = snapshot.head.commit && snapshot.head.branch && branchRef(snapshot.head.branch);
  for (const [ref, tip] of tipsAfter(look, moves, before.refs)) if (ref !== own) note(ref, tip, now.refs.get(ref));
  // The current branch may have moved without an entry in HEAD's reflog.
  const told = [...changed, ...ofHead.flatMap(({ refs }) => refs)];
  if (own && !told.some(({ ref }) => ref === own)) note(own, before.refs.get(own), snapshot.head.commit);
  // If another work tree has a live session, that session records its branch's moves, together with its files.
  const others = siblingsOf(repo)
    .map(stateOf)
    .filter((each) => each.look.path !== stateOf(repo).look.path);
  const watched = others.flatMap((each) => (each.sessionLock.holder() && each.look.read()?.head.branch) || []);
  const moved = changed.filter(({ ref, to }) => to && !watched.map(branchRef).includes(ref));
  const deleted = changed.filter(({ to }) => !to);
  const bulk = ofHead.findLast(({ type, refs }) => refs.length > 0 && (type === 'rewrite' || type === 'rebase'));
  bulk?.refs.push(...moved.splice(0), ...(bulk.type === 'rewrite' ? deleted.splice(0) : []));
  return [
    { type: 'tag', wipe: NO_WIPE, refs: deleted.filter(({ ref }) => ref.startsWith(TAG_REFS)) },
    { type: 'branch', wipe: NO_WIPE, refs: deleted.filter(({ ref }) => ref.startsWith(BRANCH_REFS)) },
    { type: 'rewrite', wipe: NO_WIPE, refs: moved },
  ];
}

/** Makes an event of each candidate that took something away. */
async function describeAll(interval: Interval, candidates: readonly Candidate[]): Promise<NewEvent[]> {
  const { repo, look, now, snapshot, time } = interval;
  const not = branchTipsOf(now).concat(snapshot.head.commit ?? []);
  const events: NewEvent[] = [];
  for (const candidate of candidates) {
    const { type, move, wipe } = candidate;
    const isTag = ({ ref }: RefUpdate): boolean => ref.startsWith(TAG_REFS);
    const lost = await listCommits(
      snapshot.store,
      candidate.refs.flatMap((each) => (!isTag(each) && each.from) || []),
      { not },
    );
    const tips = new Set(lost);
    const ofHead = move && type !== 'switch' ? candidate.refs[0] : undefined;
    const headRef = ofHead?.ref;
    const refs = candidate.refs.filter(
      (each) => isTag(each) || tips.has(each.from ?? '') || (each === ofHead && now.refs.get(each.ref) !== each.from),
    );
    const loss = describeLoss(lost.length, wipe);
    if (!loss && !refs.some(isTag)) continue;
    const dropped = await findDropped(snapshot.store, candidate, lost);
    const hasWork = wipe.edits.length + wipe.untracked.length > 0;
    if (move?.isPlainPull && dropped.length === 0 && !hasWork) continue;
    const isShared = !move && wipe === NO_WIPE;
    const { files, staged } = wipe;
    const isSlight =
      type === 'amend' ||
      (type === 'rebase' ? dropped.length === 0 : !move && !isShared && type !== 'abort' && files.length <= 1);
    const paused = candidate.hasAborted && { merge: look.merge && { from: look.merge }, conflicts: look.conflicts };
    events.push({
      type,
      time: Math.min(time, Math.max(move?.time ?? time, look.time + 1)),
      summary:
        summarize(interval, { ...candidate, refs }, loss) +
        detailOf(candidate, dropped) +
        (type === 'rewrite' && (await isCheckpointRewritten(interval)) ? '; checkpoints were rewritten too' : ''),
      ...(isSlight && { isSlight }),
      workTree: isShared ? null : repo.workTreeId,
      branch: move && type !== 'switch' ? move.branch : (move?.from ?? snapshot.head).branch,
      ...(hasWork && !isCommitId(look.when) && { checkpoint: look.when }),
      ...(staged.length > 0 && { staged: look.staged?.commit }),
      effects: {
        commit: move?.commit ?? snapshot.head.commit,
        refs,
        headRef,
        files,
        staged,
        private: wipe.private,
        ...paused,
      },
    });
  }
  return events;
}

function summarize({ look }: Interval, { type, move, refs, wipe }: Candidate, loss: string): string {
  if (type === 'discard') return `discarded ${loss}`;
  if (type === 'clean') return `deleted ${loss}`;
  if (type === 'deletion') {
    const rest = describeLoss(0, { ...wipe, deleted: [] });
    return `deleted ${plural(wipe.files.filter(({ to }) => !to).length, 'file')}${rest && `, and with them ${rest}`}`;
  }
  if (type === 'abort') return withLoss(`aborted a ${look.operation}`, loss);
  if (type === 'switch') return withLoss('left a detached HEAD', loss);
  const moved = move && refs.length <= 1 ? (move.branch ?? 'a detached HEAD') : nameRefs(refs);
  return withLoss(`${VERBS[type] ?? 'deleted'} ${moved}`, loss);
}

/**
 * Tests the last look's checkpoint for a changed tree. Without a vault, nothing else would show that a history filter
 * has rewritten the checkpoints.
 */
async function isCheckpointRewritten({ repo, look }: Interval): Promise<boolean> {
  const commit =
    isCommitId(look.when) || look.isInRebase ? undefined : await readCommit(repo, checkpointRef(look.when));
  return !!commit && commit.tree !== look.tree;
}

/** The end of a summary: the paths if the reflog names no command, or else the commits that a rebase dropped. */
function detailOf({ move, wipe }: Candidate, dropped: readonly string[]): string {
  const paths = [...wipe.edits, ...wipe.untracked, ...wipe.deleted, ...wipe.stagedOnly];
  if (!move && paths.length > 0) return ` (${namePaths(paths)})`;
  return dropped.length > 0 ? ` (dropped, squashed or reworded: ${nameTexts(dropped)})` : '';
}

/** The subjects of the commits that a rebase lost, where no new commit has the same subject. */
async function findDropped(store: ObjectStore, { type, move }: Candidate, lost: readonly string[]): Promise<string[]> {
  if (type !== 'rebase' || !move?.from.commit) return [];
  const made = await findCommits(
    store,
    await listCommits(store, [move.commit], { not: [move.from.commit], most: ENTRIES_SEARCHED }),
  );
  const subjects = new Set(made.map(subjectOf));
  return (await findCommits(store, lost)).map(subjectOf).filter((subject) => !subjects.has(subject));
}
