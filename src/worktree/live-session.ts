// What a session tells the commands that run beside it, and after it.
import { join } from 'node:path';
import type { Aside } from '../checkpoint/branch/aside.js';
import type { GuardSettings } from '../checkpoint/scan/guard.js';
import type { Skipped } from '../checkpoint/scan/skipped.js';
import type { Checkpoint } from '../checkpoint/store/format.js';
import type { CommitSettings, Note } from '../checkpoint/store/writer.js';
import type { Repository } from '../git/repository.js';
import { ask } from '../platform/channel.js';
import { Lock, pollUntil } from '../state/lock.js';
import type { Failure } from '../support/errors.js';
import { readRecord, writeRecord } from '../support/files.js';

export type Mode = 'session-branch' | 'current-branch' | 'shadow';

export interface SessionClaim {
  channel?: string;
  /** Run by the background process. */
  background?: boolean;
}

/** The present or most recent session of a work tree. */
export interface SessionRecord {
  session: string;
  mode: Mode;
  branch: string | null;
  startedFrom: string | null;
  settings: GuardSettings & CommitSettings;
  aside: Aside | null;
  error: (Failure & { time: string }) | null;
}

export type SessionRequest = ({ type: 'checkpoint' } & Note) | { type: 'stop' };

/** What one look at the work tree came to. */
export interface IterationResult {
  /** Null if nothing had changed. */
  checkpoint: Checkpoint | null;
  /** What keeps the session's branch behind the files, if anything. */
  aside: Aside | null;
  skipped: Skipped[];
}

/** Held for a session's whole life. */
export function sessionLock(repo: Repository): Lock<SessionClaim> {
  return new Lock(join(repo.stateDir, 'session.lock'));
}

export function readSessionRecord(repo: Repository): SessionRecord | undefined {
  const record = readRecord<SessionRecord>(recordPath(repo));
  return record?.settings ? record : undefined;
}

export function writeSessionRecord(repo: Repository, record: SessionRecord): void {
  writeRecord(recordPath(repo), record, { durable: false });
}

/** Undefined if no session is running, or it cannot be reached. */
export async function askForCheckpoint(repo: Repository, note: Note): Promise<IterationResult | undefined> {
  const request: SessionRequest = { type: 'checkpoint', ...note };
  return (await ask<IterationResult>(sessionLock(repo).holder()?.channel, request, 2 * repo.git.timeoutMs))?.result;
}

/** Asks the running session to take its last checkpoint and end, and tells whether it has. */
export async function stopSession(repo: Repository): Promise<boolean> {
  const lock = sessionLock(repo);
  const request: SessionRequest = { type: 'stop' };
  const isAsked = await ask(lock.holder()?.channel, request, repo.git.timeoutMs);
  return pollUntil(
    () => !lock.holder(),
    (waitedMs) => !!isAsked && waitedMs < 2 * repo.git.timeoutMs,
  );
}

function recordPath(repo: Repository): string {
  return join(repo.stateDir, 'session.json');
}
