// A ref is removed from a remote only if it is noted as obsolete. If the clone has merely lost a ref, the remote's copy
// may be the last.

import { Catalog } from '../../checkpoint/store/catalog.js';
import { removeRemoteRefs, type Transfer } from '../../git/remote.js';
import type { Clone } from '../../git/stores.js';
import { MOST_ARGUMENTS } from '../../platform/launch.js';
import type { RemoteState } from '../../state/records.js';
import { GitbakError } from '../../support/errors.js';
import { pluck } from '../../support/lists.js';
import { withoutCredentials } from '../../support/text.js';
import { unlessHungUp } from './deliver.js';
import {
  followAddresses,
  ownPrefix,
  readRemoteRecord,
  remotesInUse,
  updateRemoteRecord,
  updateRemoteState,
} from './record.js';

type Copy = { id: string; commit?: string };

export interface RemoteCleaning {
  remote: string;
  removed: number;
  error: string | null;
}

/**
 * For a session, whose pushes are rate-limited. It sends one batch of removals at a time, so that new checkpoints never
 * wait long.
 */
export interface Batches {
  /** As many as the host is known to take at once. */
  batchSize: number;
  areRemovalsLeft: boolean;
}

/** Call before the refs go or change. With `isReplaced`, their new commits are to be sent in their place. */
export async function noteObsolete(
  repo: Clone,
  refs: readonly { id: string; commit: string }[],
  { isReplaced = false } = {},
): Promise<void> {
  if (!readRemoteRecord(repo)) return;
  await followAddresses(repo);
  await updateRemoteRecord(repo, ({ remotes }) => {
    for (const state of remotes.filter(
      ({ addresses, pushed, isFormer }) => addresses || pushed.length > 0 || isFormer,
    )) {
      state.obsolete = [...(state.obsolete ?? []), ...refs.map(({ id, commit }): [string, string] => [id, commit])];
      if (isReplaced) state.unsent = [...(state.unsent ?? []), ...pluck(refs, 'id')];
    }
  });
}

export function obsoleteOn({ obsolete = [], pruned }: RemoteState): Copy[] {
  return [...obsolete.map(([id, commit]) => ({ id, commit })), ...pruned.map((id) => ({ id }))];
}

/** Removes the obsolete copies wherever checkpoints were pushed, and sends nothing. `then` gets the removed ids. */
export async function cleanRemotes(
  repo: Clone,
  then?: (state: RemoteState, removed: string[]) => Promise<void>,
): Promise<RemoteCleaning[]> {
  await followAddresses(repo);
  const former = readRemoteRecord(repo)?.remotes.filter(({ isFormer }) => isFormer) ?? [];
  const outcomes: RemoteCleaning[] = [];
  for (const state of [...(await remotesInUse(repo)), ...former].filter((each) => obsoleteOn(each).length > 0)) {
    const outcome = await removeObsolete(repo, { remote: state.remote }).then(
      async (removed) => {
        await then?.(state, removed);
        return { removed: removed.length, error: null };
      },
      (error: Error) => ({ removed: 0, error: withoutCredentials(error.message) }),
    );
    outcomes.push({ remote: withoutCredentials(state.remote), ...outcome });
  }
  return outcomes;
}

/** Returns the ids of the copies that it removed. */
export async function removeObsolete(repo: Clone, transfer: Transfer, inTurns?: Batches): Promise<string[]> {
  const batches = inTurns ?? { batchSize: MOST_ARGUMENTS, areRemovalsLeft: false };
  batches.areRemovalsLeft = false;
  const state = readRemoteRecord(repo)?.remotes.find(({ remote }) => remote === transfer.remote);
  const noted = state ? obsoleteOn(state) : [];
  if (noted.length === 0) return [];
  // A command that was interrupted has noted refs that it never removed.
  const here = new Map((await Catalog.read(repo)).ownRefs().map(({ id, commit }) => [id, commit]));
  const prefix = ownPrefix(repo);
  const removed: string[] = [];
  let pending = noted.filter(({ id, commit }) => (commit ? here.get(id) !== commit : !here.has(id)));
  // A copy that is to be replaced must be gone before its replacement is sent.
  const isReplaced = ({ id }: Copy): boolean => here.has(id);
  pending.sort((one, other) => Number(isReplaced(other)) - Number(isReplaced(one)));
  const done = new Set<string>();
  try {
    while (pending.length > 0 && !batches.areRemovalsLeft) {
      // One push can expect only one commit of each ref.
      const batch = [...new Map(pending.slice(0, batches.batchSize).map((copy) => [copy.id, copy])).values()];
      const { refs, complaint } = await unlessHungUp(repo, transfer, () =>
        removeRemoteRefs(
          repo,
          transfer,
          batch.map(({ id, commit }) => ({ ref: prefix + id, commit })),
        ),
      );
      const settled = batch.filter(({ id }) => (refs.get(prefix + id) ?? 'refused') !== 'refused');
      for (const { id, commit } of settled) done.add(`${id} ${commit}`);
      removed.push(...settled.flatMap(({ id }) => (refs.get(prefix + id) === 'changed' ? id : [])));
      pending = pending.filter((copy) => !settled.includes(copy));
      if (batch.length === 1 && settled.length === 0)
        throw new GitbakError('git', `the remote refused to remove old checkpoints: ${complaint}`);
      // Some hosts limit the refs in one push.
      if (settled.length < batch.length) batches.batchSize = batch.length >> 1;
      batches.areRemovalsLeft = !!inTurns && pending.length > 0 && !pending.some(isReplaced);
    }
  } finally {
    await updateRemoteState(repo, transfer.remote, (latest) => {
      // A copy whose ref is still in the clone stays noted, since a prune may be about to remove that ref.
      latest.obsolete = latest.obsolete?.filter(([id, commit]) => !done.has(`${id} ${commit}`));
      latest.pruned = latest.pruned.filter((id) => pending.some((copy) => copy.id === id));
    });
  }
  return removed;
}
