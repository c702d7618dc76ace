// Later versions may add fields and request types, and must keep these: a newer command talks to an older process.
import type { Failure } from '../support/errors.js';

/**
 * `sync` makes the process follow the list, and answers once each of `roots` is protected, has failed or has stopped.
 * `status` answers at once. `quit` answers at once too, and the process then takes its last checkpoints and exits.
 */
export type DaemonRequest = { type: 'sync'; roots: string[] } | { type: 'status' } | { type: 'quit' };

export interface WorkTreeReport {
  root: string;
  state: 'starting' | 'protected' | 'failing' | 'stopped';
  error: Failure | null;
}
