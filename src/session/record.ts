import type { Repository } from '../git/repository.js';
import { type SessionRecord, writeSessionRecord } from '../worktree/live-session.js';
import type { Settings } from './config.js';
import type { SessionInfo } from './events.js';

export type Health = Pick<SessionRecord, 'aside' | 'error'>;

export function savingSettings({
  exclude,
  include,
  maxFileSize,
  commitPrefix,
  sign,
}: Settings): SessionRecord['settings'] {
  return { exclude, include, maxFileSize, prefix: commitPrefix, sign };
}

/** Tells other commands about the session, and returns false if it could not: saving must go on regardless. */
export function recordSession(
  { repo, settings }: { repo: Repository; settings: Settings },
  { session, mode, branch, startedFrom }: SessionInfo,
  health: Health = { aside: null, error: null },
): boolean {
  try {
    writeSessionRecord(repo, { session, mode, branch, startedFrom, settings: savingSettings(settings), ...health });
    return true;
  } catch {
    return false;
  }
}
