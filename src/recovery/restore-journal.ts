import { join } from 'node:path';
import type { Repository } from '../git/repository.js';
import { readRecord, writeRecord } from '../support/files.js';
import type { Step } from './restore-plan.js';

/** The last restore, as `undo` needs it. */
export interface RestoreJournal {
  /** The ids of the checkpoint that was restored, and of the one that holds the work tree before. */
  source: string;
  before: string;
  /** With the permissions that each file had before. */
  steps: Step[];
}

export function readJournal(repo: Repository): RestoreJournal | undefined {
  return readRecord<RestoreJournal>(join(repo.stateDir, 'restore.json'));
}

export function writeJournal(repo: Repository, journal: RestoreJournal): void {
  writeRecord(join(repo.stateDir, 'restore.json'), journal, { durable: true });
}
