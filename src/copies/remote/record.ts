import { hostname } from 'node:os';
import { isDeepStrictEqual } from 'node:util';
import type { Catalog, CheckpointRef } from '../../checkpoint/store/catalog.js';
import { checkpointRef, remoteSession } from '../../checkpoint/store/format.js';
import { inodeOfClone } from '../../git/git-dir.js';
import { listRemotes, pushAddresses } from '../../git/remote.js';
import type { Clone } from '../../git/stores.js';
import type { RemoteRecord, RemoteState } from '../../state/records.js';
import { stateOf } from '../../state/state.js';
import { randomHex } from '../../support/hash.js';
import { withoutCredentials } from '../../support/text.js';
import { isLocation } from './choose.js';

export interface RemoteStatus {
  remote: string;
  /** How many checkpoints it lacks. */
  backlog: number;
  /** Why the last push failed, or left some checkpoints out. */
  error: string | null;
}

export function readRemoteRecord(repo: Clone): RemoteRecord | undefined {
  const record = stateOf(repo).remotes.read();
  return record?.home === inodeOfClone(repo) ? record : undefined;
}

/** Makes the record, and so this clone's name, on first use. */
export function updateRemoteRecord(repo: Clone, change: (record: RemoteRecord) => void): Promise<RemoteRecord> {
  return stateOf(repo).remotes.update(() => {
    const record = readRemoteRecord(repo) ?? { machine: newMachineName(), home: inodeOfClone(repo), remotes: [] };
    change(record);
    return record;
  });
}

/**
 * A rescued clone that has the vault also takes the lost clone's name on remotes, so that it can prune and forget what
 * was pushed.
 */
export async function claimRemoteName(repo: Clone, hasVault: boolean): Promise<void> {
  const { remotes } = stateOf(repo);
  const [record, home] = [remotes.read(), hasVault ? inodeOfClone(repo) : ''];
  if (record && record.home !== home) await remotes.update(() => ({ ...record, home }));
}

/** Each remote that has been pushed to, and has not been removed or renamed since. */
export async function remotesInUse(repo: Clone): Promise<RemoteState[]> {
  const used = readRemoteRecord(repo)?.remotes ?? [];
  const names = used.length > 0 ? await listRemotes(repo) : [];
  return used.filter(({ remote, isFormer }) => !isFormer && (names.includes(remote) || isLocation(repo, remote)));
}

/** Each remote's backlog according to the record. No remote is asked. */
export async function remoteStatuses(repo: Clone, catalog: Catalog): Promise<RemoteStatus[]> {
  return (await remotesInUse(repo)).map((state) => ({
    remote: withoutCredentials(state.remote),
    backlog: lackedBy(state, catalog.ownRefs()).length,
    error: state.error,
  }));
}

/** The refs that the remote lacks, according to the record. */
export function lackedBy({ pushed, unsent }: RemoteState, refs: readonly CheckpointRef[]): CheckpointRef[] {
  const [highest, lower] = [new Map(pushed), new Set(unsent)];
  return refs.filter(({ id, session, number }) => number > (highest.get(session) ?? 0) || lower.has(id));
}

/** Makes the remote's entry on first use. */
export async function updateRemoteState(
  repo: Clone,
  remote: string,
  change: (state: RemoteState) => void,
): Promise<RemoteState> {
  let state: RemoteState = { remote, pushed: [], pruned: [], error: null };
  await updateRemoteRecord(repo, ({ remotes }) => {
    state = remotes.find((known) => known.remote === remote) ?? state;
    if (!remotes.includes(state)) remotes.push(state);
    change(state);
  });
  return state;
}

/** What the names of this clone's refs start with on a remote. */
export function ownPrefix(repo: Clone): string {
  return checkpointRef(remoteSession(readRemoteRecord(repo)?.machine ?? '', ''));
}

/** Follows `git remote rename` and `set-url`: copies stay at the address that they were pushed to. */
export async function followAddresses(repo: Clone): Promise<void> {
  const known = readRemoteRecord(repo)?.remotes ?? [];
  if (!known.some(({ addresses }) => addresses)) return;
  const names = await listRemotes(repo);
  const addressesOf = new Map<string, string[]>();
  for (const name of names) addressesOf.set(name, await pushAddresses(repo, name));
  const follow = (state: RemoteState): RemoteState[] => {
    const { remote, addresses, obsolete, pruned } = state;
    const present = addressesOf.get(remote);
    if (!addresses || state.isFormer || (!present && isLocation(repo, remote))) return [state];
    if (!present) {
      const isUnknown = (name: string): boolean => !known.some((other) => other.remote === name);
      const renamed = names.find((name) => isUnknown(name) && isDeepStrictEqual(addressesOf.get(name), addresses));
      return [{ ...state, remote: renamed ?? remote }];
    }
    const left = addresses.filter((address) => !present.includes(address));
    const former = left.map((address) => ({
      remote: address,
      isFormer: true,
      pushed: [],
      obsolete,
      pruned,
      error: null,
    }));
    const kept = addresses.filter((address) => present.includes(address));
    return left.length === 0
      ? [state]
      : [...former, kept.length > 0 ? { ...state, addresses: kept } : { remote, pushed: [], pruned: [], error: null }];
  };
  if (isDeepStrictEqual(known.flatMap(follow), known)) return;
  await updateRemoteRecord(repo, (record) => {
    record.remotes = record.remotes.flatMap(follow);
  });
}

function newMachineName(): string {
  const host = /[a-z0-9][a-z0-9-]{0,23}/.exec(hostname().toLowerCase())?.[0] ?? 'machine';
  return `${host}-${randomHex(4)}`;
}
