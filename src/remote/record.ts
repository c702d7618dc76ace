import { randomBytes } from 'node:crypto';
import { statSync } from 'node:fs';
import { hostname } from 'node:os';
import { join } from 'node:path';
import type { Catalog } from '../checkpoint/store/catalog.js';
import type { Repository } from '../git/repository.js';
import { withLock } from '../state/lock.js';
import { readRecord, writeRecord } from '../support/files.js';
import { isLocation, listRemotes, withoutCredentials } from './choose.js';

export interface RemoteState {
  remote: string;
  /** Each session's highest number that the remote is known to hold. */
  pushed: [session: string, number: number][];
  /** Checkpoints that were pruned here, and are still to be removed there. */
  pruned: string[];
  error: string | null;
}

export interface RemoteStatus {
  remote: string;
  /** How many checkpoints it lacks. */
  backlog: number;
  /** Why the last push failed. */
  error: string | null;
}

/** Shared by all work trees of a clone. */
export interface RemoteRecord {
  machine: string;
  /** The git directory's inode: a copy of the clone has another, and so takes a name of its own. */
  home: string;
  remotes: RemoteState[];
}

export function readRemoteRecord(repo: Repository): RemoteRecord | undefined {
  const record = readRecord<RemoteRecord>(join(repo.commonDir, 'gitbak/remotes.json'));
  return record?.home === homeOf(repo) ? record : undefined;
}

/** Makes the record, and so this clone's name, on first use. */
export function updateRemoteRecord(repo: Repository, change: (record: RemoteRecord) => void): Promise<RemoteRecord> {
  return withLock(join(repo.commonDir, 'gitbak/remotes.lock'), () => {
    const record = readRemoteRecord(repo) ?? { machine: newMachineName(), home: homeOf(repo), remotes: [] };
    change(record);
    writeRecord(join(repo.commonDir, 'gitbak/remotes.json'), record, { durable: true });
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

function homeOf(repo: Repository): string {
  return String(statSync(repo.commonDir, { bigint: true }).ino);
}

function newMachineName(): string {
  const host = /[a-z0-9][a-z0-9-]{0,23}/.exec(hostname().toLowerCase())?.[0] ?? 'machine';
  return `${host}-${randomBytes(4).toString('hex')}`;
}
