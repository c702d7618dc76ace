import { applyCheckpoint, applyCommits } from '../../checkpoint/scan/automatic-changes.js';
import { secretsInFile } from '../../checkpoint/scan/secrets.js';
import { describeSkips, type Skip, type Skipped } from '../../checkpoint/scan/skipped.js';
import type { Snapshot } from '../../checkpoint/scan/snapshot.js';
import { IGNORED_SINCE } from '../../checkpoint/scan/snapshotter.js';
import { contentsOf, type NewSecret, recognize } from '../../checkpoint/store/format.js';
import { FORGOTTEN, kindOnDisk } from '../../files/steps.js';
import { diffCommits } from '../../git/diff.js';
import { findCommits, listCommits } from '../../git/history.js';
import { findIgnored } from '../../git/index/status.js';
import type { FileChange } from '../../git/line-counts.js';
import { type Commit, type CommitLine, lineOf } from '../../git/objects/commit.js';
import { Trees } from '../../git/objects/tree.js';
import { isWithin, onDisk, type RawPath, toRawPath, toText } from '../../git/paths.js';
import { statIfPresent } from '../../platform/files.js';
import type { Project } from '../../project/project.js';
import { forgottenPaths } from '../../state/state.js';
import { shortHash } from '../../support/hash.js';
import { pluck } from '../../support/lists.js';
import type { CommitSpan } from './span.js';

export interface CommitContents {
  /** The commit's new files that only a checkpoint added, and the user never did. */
  added: string[];
  /** What the commit leaves out, and the secrets that it takes in. */
  skipped: Skipped[];
  secrets: NewSecret[];
  /** The commits from elsewhere, such as pulled ones, that reach the target as they are. */
  brought: CommitLine[];
}

/** What a user would want to know of the commit before it is made, besides its files. */
export async function describeContents(
  project: Project,
  { commits, bases, targetTip, isInPlace }: CommitSpan,
  snapshot: Snapshot,
  files: readonly FileChange[],
): Promise<CommitContents> {
  const { repo } = project;
  const changed = new Set(pluck(files, 'path'));
  const automatic = await applyCommits(repo, commits);
  applyCheckpoint(automatic, snapshot.sinceHead, snapshot.addedByUser);
  const added = [...automatic]
    .flatMap(([path, original]) => (original ? [] : toText(path)))
    .filter((path) => changed.has(path));
  // A scan finds no secret in a file that a checkpoint has already committed, so read the secrets that the checkpoints
  // noted.
  const earlier = commits
    .flatMap((commit) => contentsOf(commit).secrets)
    .filter(({ path, fingerprint }) => {
      const file = onDisk(repo.root, toRawPath(path));
      return statIfPresent(file)?.isFile() && [...secretsInFile(file).keys()].map(shortHash).includes(fingerprint);
    });
  const secrets = new Map([...earlier, ...snapshot.secrets].map((secret) => [secret.fingerprint, secret]));
  const forgotten = forgottenPaths(repo).map(toText);
  for (const { path } of files.filter((file) => forgotten.some((each) => isWithin(file.path, each)))) {
    if (kindOnDisk(repo, toRawPath(path)) === 'file') secrets.set(path, { path, kind: FORGOTTEN, fingerprint: '' });
  }
  const sources = [...bases, ...commits.flatMap(({ parents }) => parents.slice(1))];
  const brought = isInPlace ? [] : await listCommits(repo, sources, { not: targetTip ? [targetTip] : [] });
  const skips = new Map([...(await ignoredSince(commits, snapshot)), ...snapshot.skips]);
  return {
    added,
    skipped: describeSkips(repo.root, skips, project.saveCommand),
    secrets: [...secrets.values()],
    brought: (await findCommits(repo, brought)).map(lineOf),
  };
}

/** Files that earlier checkpoints held, and that a later one dropped though they are still on disk. */
async function ignoredSince(commits: readonly Commit[], { store: repo, tree }: Snapshot): Promise<[RawPath, Skip][]> {
  const pairs = commits.flatMap((commit) => (recognize(commit) ? { commit: commit.oid } : []));
  const diffs = await diffCommits(repo, pairs);
  const dropped = [...new Set(diffs.flat().flatMap(({ path, to }) => (to ? [] : path)))];
  const held = await new Trees(repo).lookUp(tree.oid, dropped);
  const staying = dropped.filter((path) => !held.has(path) && kindOnDisk(repo, path) === 'file');
  const ignored = await findIgnored(repo, staying);
  return [...(ignored ?? [])].map((path) => [path, IGNORED_SINCE]);
}
