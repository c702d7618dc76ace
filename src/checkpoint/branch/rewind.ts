import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { branchRef, branchTip } from '../../git/branch.js';
import { updateRefs } from '../../git/refs.js';
import type { Repository } from '../../git/repository.js';
import { readRecord, writeRecord } from '../../support/files.js';

interface Rewind {
  branch: string;
  from: string | null;
  to: string | null;
}

/** Moves a branch to where a commit is about to be made. Until one is, `mendRewind` takes the move back. */
export async function rewindBranch(repo: Repository, { branch, from, to }: Rewind): Promise<void> {
  if (from === to) return;
  writeRecord(journalPath(repo), { branch, from, to }, { durable: true });
  await updateRefs(repo, 'gitbak: finish', [{ ref: branchRef(branch), from, to }]);
}

export async function mendRewind(repo: Repository): Promise<void> {
  const rewind = readRecord<Rewind>(journalPath(repo));
  if (!rewind) return;
  if ((await branchTip(repo, rewind.branch)) === rewind.to) {
    await updateRefs(repo, 'gitbak: finish taken back', [
      { ref: branchRef(rewind.branch), from: rewind.to, to: rewind.from },
    ]);
  }
  keepRewind(repo);
}

export function keepRewind(repo: Repository): void {
  rmSync(journalPath(repo), { force: true });
}

function journalPath(repo: Repository): string {
  return join(repo.stateDir, 'rewind.json');
}
