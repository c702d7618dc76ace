import { applyCheckpoint, applyCommits } from '../../checkpoint/scan/automatic-changes.js';
import { secretsInFile } from '../../checkpoint/scan/secrets.js';
import type { Snapshot } from '../../checkpoint/scan/snapshotter.js';
import { contentsOf } from '../../checkpoint/store/format.js';
import { listCommits } from '../../git/history.js';
import type { FileChange } from '../../git/line-counts.js';
import { onDisk, toRawPath, toText } from '../../git/paths.js';
import { statIfPresent } from '../../support/files.js';
import { shortHash } from '../../support/hash.js';
import type { WorkTree } from '../../worktree/work-tree.js';
import type { FinishResult } from './finish.js';
import type { Span } from './span.js';

/** What a user would want to know of the commit before it is made, besides its files. */
export async function describeContents(
  workTree: WorkTree,
  { commits, bases, targetTip, isInPlace }: Span,
  snapshot: Snapshot,
  files: readonly FileChange[],
): Promise<Pick<FinishResult, 'added' | 'skipped' | 'secrets' | 'brought'>> {
  const { repo } = workTree;
  const changed = new Set(files.map(({ path }) => path));
  const automatic = await applyCommits(repo, commits);
  applyCheckpoint(automatic, snapshot.sinceHead, snapshot.addedByUser);
  const added = [...automatic]
    .flatMap(([path, original]) => (original ? [] : toText(path)))
    .filter((path) => changed.has(path));
  // Once a checkpoint has landed, the file is unchanged to a scan.
  const earlier = commits
    .flatMap((commit) => contentsOf(commit).secrets)
    .filter(({ path, fingerprint }) => {
      const file = onDisk(repo.root, toRawPath(path));
      return statIfPresent(file)?.isFile() && [...secretsInFile(file).keys()].map(shortHash).includes(fingerprint);
    });
  const secrets = new Map([...earlier, ...snapshot.secrets].map((secret) => [secret.fingerprint, secret]));
  const sources = [...bases, ...commits.flatMap(({ parents }) => parents.slice(1))];
  const brought = isInPlace ? [] : await listCommits(repo, sources, { not: targetTip ? [targetTip] : [] });
  return { added, skipped: workTree.describeSkips(snapshot), secrets: [...secrets.values()], brought: brought.length };
}
