import type { Aside } from '../checkpoint/branch/aside.js';
import { describeSkips, type Skipped } from '../checkpoint/scan/skipped.js';
import type { Snapshot } from '../checkpoint/scan/snapshotter.js';
import { Catalog } from '../checkpoint/store/catalog.js';
import { diskUsage } from '../checkpoint/store/disk-usage.js';
import type { Checkpoint } from '../checkpoint/store/format.js';
import { diffTrees } from '../git/diff.js';
import { toText } from '../git/paths.js';
import { openRepository, type Repository } from '../git/repository.js';
import { type RemoteStatus, remoteStatuses } from '../remote/record.js';
import { type Failure, toFailure } from '../support/errors.js';
import { type Mode, readSessionRecord, sessionLock } from '../worktree/live-session.js';
import { newestCheckpoint } from '../worktree/when.js';
import { currentTime, type RepoOptions, snapshotWorkTree } from '../worktree/work-tree.js';

export interface Status {
  running: boolean;
  pid: number | null;
  /** Whether the background process runs the session. */
  background: boolean;
  root: string;
  /** Of the running session, or else of the most recent one. */
  mode: Mode | null;
  session: string | null;
  branch: string | null;
  lastCheckpoint: Checkpoint | null;
  /** Paths whose content is neither in HEAD nor in the last checkpoint. Null if the work tree could not be read. */
  unsaved: string[] | null;
  skipped: Skipped[];
  aside: Aside | null;
  /** Null once a later attempt has succeeded. */
  lastError: (Failure & { time: string }) | null;
  /** How many checkpoints the repository holds, and the bytes they take. The bytes are null if git cannot tell. */
  checkpoints: number;
  diskBytes: number | null;
  remotes: RemoteStatus[];
}

/** Answers "is my work safe?". It takes no lock, so it answers even while a session hangs. */
export async function status(options: RepoOptions): Promise<Status> {
  const repo = await openRepository(options.repoPath, options);
  const holder = sessionLock(repo).holder();
  const record = readSessionRecord(repo);
  let lastError = record?.error ?? null;
  const noteError = (error: unknown): null => {
    lastError = { ...toFailure(error), time: new Date(currentTime(options)).toISOString() };
    return null;
  };
  const [catalog, snapshot] = await Promise.all([Catalog.read(repo), snapshotWorkTree(repo, options).catch(noteError)]);
  const lastCheckpoint = (await newestCheckpoint(catalog)) ?? null;
  const [unsaved, diskBytes] = await Promise.all([
    snapshot && unsavedPaths(repo, snapshot, lastCheckpoint).catch(noteError),
    diskUsage(repo, catalog).catch(noteError),
  ]);
  return {
    running: holder !== undefined,
    pid: holder?.pid ?? null,
    background: holder?.background ?? false,
    root: repo.root,
    mode: record?.mode ?? null,
    session: record?.session ?? null,
    branch: record?.branch ?? null,
    lastCheckpoint,
    unsaved,
    skipped: snapshot ? describeSkips(repo.root, snapshot.skips) : [],
    aside: (holder && record?.aside) ?? null,
    lastError,
    checkpoints: [...catalog.sessions.values()].reduce((sum, refs) => sum + refs.length, 0),
    diskBytes,
    remotes: await remoteStatuses(repo, catalog),
  };
}

async function unsavedPaths(
  repo: Repository,
  { tree, headTree }: Snapshot,
  last: Checkpoint | null,
): Promise<string[]> {
  if (tree.oid === headTree || tree.oid === last?.tree) return [];
  const [sinceHead, sinceLast] = await Promise.all([
    diffTrees(repo, headTree, tree.oid),
    diffTrees(repo, last?.tree ?? headTree, tree.oid),
  ]);
  const notInHead = new Set(sinceHead.map(({ path }) => path));
  return sinceLast.filter(({ path }) => notInHead.has(path)).map(({ path }) => toText(path));
}
