import { Catalog } from '../checkpoint/store/catalog.js';
import { checkpointRef, remoteSession } from '../checkpoint/store/format.js';
import { listRemoteRefs, pushLargeFiles, pushRefs, type Transfer } from '../git/remote.js';
import type { Repository } from '../git/repository.js';
import type { RemoteRecord, RemoteState } from '../state/records.js';
import { stateOf } from '../state/state.js';
import { inBatches } from '../support/async.js';
import { GitbakError, toGitbakError } from '../support/errors.js';
import { plural, quoted, shellWord, withoutCredentials } from '../support/text.js';
import { isLocation } from './choose.js';
import { readRemoteRecord, updateRemoteRecord } from './record.js';

export interface PushResult {
  remote: string;
  /** This clone's name on the remote. */
  machine: string;
  /** How many checkpoints were sent, and how many pruned ones were removed. */
  pushed: number;
  removed: number;
}

const REFS_PER_PUSH = 200;

/** Notes the remote as in use. At its first use, returns what the user must be told before anything is sent. */
export async function enrolRemote(repo: Repository, remote: string): Promise<string | undefined> {
  if (readRemoteRecord(repo)?.remotes.some((state) => state.remote === remote)) return undefined;
  await updateState(repo, remote, () => {});
  const name = quoted(withoutCredentials(remote));
  return `whoever can read the remote ${name} can read the checkpoints, with all the uncommitted work in them`;
}

/** Sends what the remote lacks, and removes there what was pruned here. Only this clone's own names are touched. */
export async function sendCheckpoints(repo: Repository, transfer: Transfer): Promise<PushResult> {
  try {
    return await send(repo, transfer);
  } catch (cause) {
    const { kind, message, hint } = toGitbakError(cause);
    const error = new GitbakError(kind, withoutCredentials(message), {
      hint: hint ?? 'the checkpoints are safe here; check that git can reach the remote without asking for anything',
    });
    await updateState(repo, transfer.remote, (state) => {
      state.error = error.message;
    });
    throw error;
  }
}

/** Only what is listed here is ever removed from a remote: a ref that was merely lost may be the one that is needed. */
export async function notePruned(repo: Repository, ids: readonly string[]): Promise<void> {
  if (!readRemoteRecord(repo)) return;
  await updateRemoteRecord(repo, ({ remotes }) => {
    for (const state of remotes) state.pruned = [...new Set([...state.pruned, ...ids])];
  });
}

/** Removes the remote's copies of what was pruned here, and sends nothing. Returns how many. */
export async function removeRemoteCopies(repo: Repository, transfer: Transfer): Promise<number> {
  const record = readRemoteRecord(repo);
  const pruned = new Set(record?.remotes.find((state) => state.remote === transfer.remote)?.pruned);
  if (!record || pruned.size === 0) return 0;
  const prefix = ownPrefix(record);
  const there = await listRemoteRefs(repo, transfer, prefix);
  // A prune that was interrupted has listed refs that it never removed.
  const kept = new Set((await Catalog.read(repo)).ownRefs().map(({ id }) => id));
  const obsolete = [...pruned].filter((id) => there.has(id) && !kept.has(id));
  for (const batch of inBatches(obsolete, REFS_PER_PUSH))
    await pushRefs(
      repo,
      transfer,
      batch.map((id) => `:${prefix}${id}`),
    );
  await updateState(repo, transfer.remote, (state) => {
    state.pruned = state.pruned.filter((id) => !pruned.has(id));
  });
  return obsolete.length;
}

async function send(repo: Repository, transfer: Transfer): Promise<PushResult> {
  const { remote } = transfer;
  const record = readRemoteRecord(repo) ?? (await updateState(repo, remote, () => {}));
  const prefix = ownPrefix(record);
  const there = await listRemoteRefs(repo, transfer, prefix);
  const here = (await Catalog.read(repo)).ownRefs();
  // Oldest first, so that an interrupted push leaves no gap.
  const missing = here.filter(({ id }) => !there.has(id)).reverse();
  for (const batch of inBatches(missing, REFS_PER_PUSH)) {
    await pushLargeFiles(
      repo,
      transfer,
      batch.map(({ commit }) => commit),
    );
    await pushRefs(
      repo,
      transfer,
      batch.map(({ id, commit }) => `${commit}:${prefix}${id}`),
    );
  }
  const differing = here.filter(({ id, commit }) => (there.get(id) ?? commit) !== commit);
  const highest = new Map(here.toReversed().map(({ session, number }) => [session, number]));
  await updateState(repo, remote, (state) => {
    state.pushed = [...highest];
    state.error = null;
  });
  // A location that has never worked was most likely a slip for this one, and no command removes a location.
  const isSlip = (state: RemoteState): boolean =>
    state.pushed.length === 0 && state.error !== null && isLocation(repo, state.remote);
  if (record.remotes.some(isSlip)) {
    await updateRemoteRecord(repo, (latest) => {
      latest.remotes = latest.remotes.filter((state) => !isSlip(state));
    });
  }

  const removed = await removeRemoteCopies(repo, transfer);
  if (differing.length > 0) {
    const count = plural(differing.length, 'checkpoint');
    throw new GitbakError(
      'refused',
      `the remote holds other commits under the names of ${count}, such as ${differing[0]?.id}`,
      {
        hint: `nothing is ever forced; to give this clone a new name there, run: rm ${shellWord(stateOf(repo).remotes.path)}`,
      },
    );
  }
  return { remote: withoutCredentials(remote), machine: record.machine, pushed: missing.length, removed };
}

function ownPrefix({ machine }: RemoteRecord): string {
  return checkpointRef(remoteSession(machine, ''));
}

function updateState(repo: Repository, remote: string, change: (state: RemoteState) => void): Promise<RemoteRecord> {
  return updateRemoteRecord(repo, ({ remotes }) => {
    const state = remotes.find((known) => known.remote === remote) ?? { remote, pushed: [], pruned: [], error: null };
    if (!remotes.includes(state)) remotes.push(state);
    change(state);
  });
}
