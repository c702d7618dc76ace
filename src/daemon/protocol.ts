// Later versions may add fields and request types, and must keep these: a newer command talks to an older process.
import { join } from 'node:path';
import { Lock } from '../state/lock.js';
import type { Failure } from '../support/errors.js';

export interface DaemonClaim {
  channel: string;
  version: string;
}

/**
 * `sync` makes the process follow the list, and answers once each of `roots` is protected, has failed or has stopped.
 * `status` answers at once.
 */
export type DaemonRequest = { type: 'sync'; roots: string[] } | { type: 'status' };

export interface WorkTreeReport {
  root: string;
  state: 'starting' | 'protected' | 'failing' | 'stopped';
  error: Failure | null;
}

export function daemonLock(home: string): Lock<DaemonClaim> {
  return new Lock(join(home, 'daemon.lock'));
}
