// A host refuses a push as a whole, for one large file or one secret. Halving the push finds what it would take.

import type { CheckpointRef } from '../../checkpoint/store/catalog.js';
import { CHECKPOINT_REFS } from '../../checkpoint/store/format.js';
import {
  compareWithRemote,
  createRemoteRefs,
  type PushOutcome,
  pushLargeFiles,
  type Transfer,
} from '../../git/remote.js';
import type { Clone } from '../../git/stores.js';
import { MOST_ARGUMENTS } from '../../platform/launch.js';
import { toFailure } from '../../support/errors.js';
import { halves, inBatches, pluck } from '../../support/lists.js';
import { ownPrefix } from './record.js';
import { withDescendants } from './withhold.js';

export interface Delivery {
  sent: Set<string>;
  /** The refused checkpoints and their descendants, oldest first. */
  refused: string[];
  /** The remote holds another commit under each of these names. */
  differing: string[];
  /** Why the host refused the first refused checkpoint. */
  complaint: string;
}

// Bounds the halving, since a host may refuse everything.
const MOST_FAILED_PUSHES = 100;

/** `refs` has the oldest first. Throws if the remote cannot be reached. `limit` learns what the host takes at once. */
export async function deliver(
  repo: Clone,
  transfer: Transfer,
  refs: readonly CheckpointRef[],
  limit = { batchSize: MOST_ARGUMENTS },
): Promise<Delivery> {
  const prefix = ownPrefix(repo);
  const delivery: Delivery = { sent: new Set(), refused: [], differing: [], complaint: '' };
  const settled = new Set<string>();
  const batches = [...inBatches(refs, limit.batchSize)];
  let [failures, mostTaken] = [0, 0];
  for (let next = batches.shift(); next; next = batches.shift()) {
    const batch = next.filter(({ id }) => !settled.has(id));
    if (batch.length === 0 || failures >= MOST_FAILED_PUSHES) continue;
    const { refs: outcomes, complaint } = await tryPush(repo, transfer, batch);
    const refused = batch.filter(({ id }) => (outcomes.get(prefix + id) ?? 'refused') === 'refused');
    for (const { id } of batch.filter((ref) => !refused.includes(ref))) {
      if (outcomes.get(prefix + id) === 'differs') delivery.differing.push(id);
      else delivery.sent.add(id);
      settled.add(id);
    }
    mostTaken = Math.max(mostTaken, batch.length - refused.length);
    if (refused.length === 0) continue;
    if (batch.length === 1) {
      delivery.complaint ||= complaint;
      for (const id of await withDescendants(repo, refs, pluck(batch, 'commit'))) settled.add(id);
    } else batches.unshift(...halves(refused));
    // The newest work matters the most, so it does not wait for the search.
    if (failures++ === 0) batches.unshift(refs.slice(-1));
  }
  delivery.refused = refs.flatMap(({ id }) => (delivery.sent.has(id) || delivery.differing.includes(id) ? [] : id));
  // If the host took every checkpoint in the end, it had only refused so many refs at once.
  if (failures > 0 && delivery.refused.length === 0) limit.batchSize = Math.max(1, mostTaken);
  return delivery;
}

function tryPush(repo: Clone, transfer: Transfer, batch: readonly CheckpointRef[]): Promise<PushOutcome> {
  const refs = batch.map(({ id, commit }) => ({ ref: ownPrefix(repo) + id, commit }));
  return unlessHungUp(repo, transfer, async () => {
    await pushLargeFiles(repo, transfer, pluck(batch, 'commit'));
    return createRemoteRefs(repo, transfer, refs);
  });
}

/** Some hosts refuse by hanging up, which then counts as a refusal of every ref. Throws if the remote is away instead. */
export async function unlessHungUp(
  repo: Clone,
  transfer: Transfer,
  push: () => Promise<PushOutcome>,
): Promise<PushOutcome> {
  try {
    return await push();
  } catch (error) {
    if (toFailure(error).kind !== 'git') throw error;
    await compareWithRemote(repo, transfer, CHECKPOINT_REFS, ownPrefix(repo));
    return { refs: new Map(), complaint: toFailure(error).message };
  }
}
