import { randomBytes } from 'node:crypto';
import { hostname } from 'node:os';
import type { Catalog } from '../checkpoint/store/catalog.js';
import { inodeOfClone } from '../git/git-dir.js';
import type { Repository } from '../git/repository.js';
import type { RemoteRecord, RemoteState } from '../state/records.js';
import { stateOf } from '../state/state.js';
import { withoutCredentials } from '../support/text.js';
import { isLocation, listRemotes } from './choose.js';

export interface RemoteStatus {
  remote: string;
  /** How many checkpoints it lacks. */
  backlog: number;
  /** Why the last push failed. */
  error: string | null;
}

export function readRemoteRecord(repo: Repository): RemoteRecord | undefined {
  const record = stateOf(repo).remotes.read();
  return record?.home === inodeOfClone(repo) ? record : undefined;
}

/** Makes the record, and so this clone's name, on first use. */
export function updateRemoteRecord(repo: Repository, change: (record: RemoteRecord) => void): Promise<RemoteRecord> {
  return stateOf(repo).remotes.update(() => {
    const record = readRemoteRecord(repo) ?? { machine: newMachineName(), home: inodeOfClone(repo), remotes: [] };
    change(record);
    return record;
  });
}

/** Each remote that has been pushed to, and has not been removed or renamed since. */
export async function remotesInUse(repo: Repository): Promise<RemoteState[]> {
  const used = readRemoteRecord(repo)?.remotes ?? [];
  const names = used.length > 0 ? await listRemotes(repo) : [];
  return used.filter(({ remote }) => names.includes(remote) || isLocation(repo, remote));
}

/** From what is known here: it asks no remote. */
export async function remoteStatuses(repo: Repository, catalog: Catalog): Promise<RemoteStatus[]> {
  return (await remotesInUse(repo)).map(({ remote, pushed, error }) => {
    const highest = new Map(pushed);
    const backlog = catalog.ownRefs().filter(({ session, number }) => number > (highest.get(session) ?? 0)).length;
    return { remote: withoutCredentials(remote), backlog, error };
  });
}

function newMachineName(): string {
  const host = /[a-z0-9][a-z0-9-]{0,23}/.exec(hostname().toLowerCase())?.[0] ?? 'machine';
  return `${host}-${randomBytes(4).toString('hex')}`;
}
