import type { Checkpoint } from '../checkpoint/store/format.js';
import {
  branchSession,
  CHECKPOINT_REFS,
  checkpointRef,
  isFetchedSession,
  parseId,
  remoteSession,
} from '../checkpoint/store/format.js';
import { checkRemote } from '../copies/remote/choose.js';
import { obsoleteOn } from '../copies/remote/obsolete.js';
import { enrolRemote, type PushResult, sendCheckpoints } from '../copies/remote/push.js';
import { readRemoteRecord, remotesInUse } from '../copies/remote/record.js';
import { GitConfig } from '../git/config.js';
import { isWithin } from '../git/paths.js';
import { isValidBranchName, listBranches } from '../git/refs/branch.js';
import { readHead } from '../git/refs/head.js';
import { BRANCH_REFS, refsContaining } from '../git/refs/refs.js';
import { fetchContent, fetchRefs, listRemoteRefs, listRemotes } from '../git/remote.js';
import type { GitAccess } from '../git/repository.js';
import type { Clone } from '../git/stores.js';
import { shellWord } from '../platform/shell.js';
import { holdCleanCommit } from '../project/clean-commit.js';
import { Project } from '../project/project.js';
import { usageError } from '../support/errors.js';
import { inBatches, pluck } from '../support/lists.js';
import { withoutCredentials } from '../support/text.js';

export interface RemoteOptions extends GitAccess {
  /** Any folder in the work tree. */
  repoPath: string;
  /** A remote's name, a URL or a path. Default: the one remote that has been pushed to; for `fetch`, else `origin`. */
  remote?: string;
  signal?: AbortSignal;
}

export interface PushOptions extends RemoteOptions {
  /** Called before the first push to a remote, with a warning to show. */
  onFirstUse?(warning: string): void;
  /** Also send what was held back for a secret, and allow that secret on this remote from now on. */
  allowSecrets?: boolean;
}

export interface FetchResult {
  remote: string;
  fetched: number;
  /** The sessions that got new checkpoints. */
  sessions: string[];
  /** The newest checkpoint of those sessions. Absent if nothing came. */
  newest?: { when: string; branch?: BranchOffer };
}

/** The branch that a fetched checkpoint was taken on, which has commits that no branch here has. */
export interface BranchOffer {
  /** Its name, or a free one like it. */
  name: string;
  commit: string;
}

const REFS_PER_FETCH = 1000;

/** Copies this clone's checkpoints to a remote, under names of its own. */
export async function push(options: PushOptions): Promise<PushResult> {
  const project = await Project.open(options);
  const { repo } = project;
  const named = options.remote ?? (await usualRemote(repo));
  // Nothing leaves the machine unless the user names a remote, so `origin` is never assumed.
  if (named === undefined) {
    const [example = 'REMOTE'] = await listRemotes(repo);
    throw usageError('no remote is named', `name it, as in: gitbak push ${shellWord(example)}`);
  }
  const remote = await checkRemote(repo, named);
  const warning = await enrolRemote(repo, remote);
  if (warning) options.onFirstUse?.(warning);
  await holdCleanCommit(project, remote);
  const { refusal, ...result } = await sendCheckpoints(repo, { remote, signal: options.signal }, options);
  // Update the vault, so that a clone which is rescued from it knows what was pushed.
  await project.vault.update();
  if (refusal) throw refusal.error;
  return result;
}

/** Brings in the checkpoints on a remote that this clone lacks. They are named `<machine>@<session>/<number>`. */
export async function fetch(options: RemoteOptions): Promise<FetchResult> {
  const project = await Project.open(options);
  const { repo } = project;
  const remote = await checkRemote(repo, options.remote ?? (await usualRemote(repo)) ?? 'origin');
  const transfer = { remote, signal: options.signal };
  const catalog = await project.catalog();
  const record = readRemoteRecord(repo);
  const own = [...pluck(catalog.ownRefs(), 'id'), ...(record?.remotes.flatMap(obsoleteOn).map(({ id }) => id) ?? [])];
  const known = new Set([
    ...pluck(catalog.allRefs(), 'id'),
    ...(record ? own.map((id) => remoteSession(record.machine, id)) : []),
  ]);
  const there = await listRemoteRefs(repo, transfer, CHECKPOINT_REFS);
  const wanted = [...there.keys()].filter((id) => parseId(id) && isFetchedSession(id) && !known.has(id));
  for (const batch of inBatches(wanted, REFS_PER_FETCH)) await fetchRefs(repo, transfer, batch.map(checkpointRef));
  if ((await GitConfig.read(repo)).isPartialClone) {
    const fetched = (await project.catalog()).allRefs().flatMap(({ id, commit }) => (there.has(id) ? commit : []));
    await fetchContent(repo, transfer, fetched, (await readHead(repo)).commit);
  }
  await project.vault.catchUp();
  const sessions = new Set(wanted.flatMap((id) => parseId(id)?.session ?? []));
  const result = { remote: withoutCredentials(remote), fetched: wanted.length, sessions: [...sessions] };
  const after = await project.catalog();
  for await (const { checkpoint } of wanted.length > 0 ? after.withRefs(true) : []) {
    if (!sessions.has(checkpoint.session)) continue;
    const isLast = after.hasOnlyFetched && checkpoint.id === (await after.newestToRestore())?.id;
    return {
      ...result,
      newest: { when: isLast ? 'last' : checkpoint.id, branch: await offerBranch(repo, checkpoint) },
    };
  }
  return result;
}

export async function offerBranch(repo: Clone, checkpoint: Checkpoint): Promise<BranchOffer | undefined> {
  const { session, branch, parent } = checkpoint;
  if (!isFetchedSession(session) || !branch || !isValidBranchName(branch)) return undefined;
  // On a session's branch, the checkpoints are its commits.
  const commit = session.endsWith(`@${branchSession(branch)}`) && !checkpoint.reason ? checkpoint.commit : parent;
  if (!commit || (await refsContaining(repo, [BRANCH_REFS], [commit])).length > 0) return undefined;
  const taken = await listBranches(repo);
  const isFree = (name: string): boolean => !taken.some((other) => isWithin(other, name) || isWithin(name, other));
  const name = [branch, `${branch}-fetched`, `fetched-${commit.slice(0, 12)}`].find(isFree);
  return name === undefined ? undefined : { name, commit };
}

// The only remote in use. A remote that failed and never took a checkpoint does not count, since it may be a typing
// error.
async function usualRemote(repo: Clone): Promise<string | undefined> {
  const used = (await remotesInUse(repo)).filter(({ pushed, error }) => pushed.length > 0 || error === null);
  return used.length === 1 ? used[0]?.remote : undefined;
}
