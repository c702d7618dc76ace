import { runMaintenance } from '../git/maintenance.js';
import type { Repository } from '../git/repository.js';

const EVERY_CHECKPOINTS = 50;
const EVERY_BLOBS = 1000;

/** Often enough to stay under git's own threshold of 6,700 loose objects, and seldom enough to cost nothing. */
export function isUpkeepDue(checkpointNumber: number, blobsSinceLast: number): boolean {
  return checkpointNumber % EVERY_CHECKPOINTS === 0 || blobsSinceLast >= EVERY_BLOBS;
}

/** Returns git's complaint, if any: the checkpoints are saved either way. */
export function runUpkeep(repo: Repository): Promise<string | undefined> {
  return runMaintenance(repo).then(
    () => undefined,
    (error: Error) => `git's automatic maintenance did not run: ${error.message}`,
  );
}
