import type { Catalog } from '../../checkpoint/store/catalog.js';
import { branchSession, type Checkpoint, checkpointRef, isFetchedSession } from '../../checkpoint/store/format.js';
import { writeRefs } from '../../checkpoint/store/ref-writes.js';
import { retireNumbers } from '../../checkpoint/store/session-refs.js';
import { GitConfig } from '../../git/config.js';
import { notePruned, removeRemoteCopies } from '../../remote/push.js';
import { remotesInUse } from '../../remote/record.js';
import { stateOf } from '../../state/state.js';
import { inBatches } from '../../support/async.js';
import { GitbakError } from '../../support/errors.js';
import { quoted, withoutCredentials } from '../../support/text.js';
import { type RepoOptions, WorkTree } from '../../worktree/work-tree.js';
import { applyRetention, hasRules, type KeepReason, type RetentionRules, type Verdict } from './retention.js';

export interface PruneOptions extends RepoOptions, RetentionRules {
  /** Sessions to remove whole, labels and all. Given alone, nothing else is removed. */
  drop?: readonly string[];
  /** Only tell what would be done. */
  dryRun?: boolean;
}

export interface PruneResult {
  /** Ids, newest first. */
  removed: string[];
  kept: { id: string; reasons: KeepReason[] }[];
  /** git's `gc.pruneExpire`: `git gc` frees the space of what nothing refers to once it is this old. */
  freedAfter: string;
  /** What became of this clone's copies on each remote. One that is out of reach is cleaned at the next push. */
  remotes: { remote: string; removed: number; error: string | null }[];
  dryRun: boolean;
}

const REFS_PER_TRANSACTION = 2000;

/** Applies retention to this work tree's checkpoints. It removes refs, and nothing else. */
export async function prune(options: PruneOptions): Promise<PruneResult> {
  const { keepLast, keepWithinMs, keepHourly, keepDaily, dryRun = false } = options;
  if ([keepLast, keepWithinMs, keepHourly, keepDaily].some((rule) => rule !== undefined && !(rule >= 0))) {
    throw new GitbakError('usage', 'a retention rule must be a number, 0 or more');
  }
  const workTree = await WorkTree.open(options);
  const { repo } = workTree;
  const { removed, kept } = await workTree.change(() => pruneRefs(workTree, options), options);
  const remotes: PruneResult['remotes'] = [];
  for (const { remote, pruned } of dryRun ? [] : await remotesInUse(repo)) {
    if (pruned.length === 0) continue;
    const outcome = await removeRemoteCopies(repo, { remote }).then(
      (count) => ({ removed: count, error: null }),
      (error: Error) => ({ removed: 0, error: withoutCredentials(error.message) }),
    );
    remotes.push({ remote: withoutCredentials(remote), ...outcome });
  }
  return {
    removed,
    kept,
    freedAfter: (await GitConfig.read(repo)).get('gc.pruneexpire') ?? '2.weeks.ago',
    remotes,
    dryRun,
  };
}

/** The caller holds the work lock. */
export async function pruneRefs(
  workTree: WorkTree,
  options: Omit<PruneOptions, keyof RepoOptions>,
): Promise<Pick<PruneResult, 'removed' | 'kept'>> {
  const { repo } = workTree;
  const catalog = await workTree.timeline();
  const dropped = await checkpointsOfSessions(catalog, options.drop ?? []);
  const droppedSessions = new Set(dropped.map(({ session }) => session));
  const checkpoints: Checkpoint[] = [];
  for await (const { checkpoint } of catalog.withRefs(false)) {
    if (!droppedSessions.has(checkpoint.session) && !catalog.refusalOf(checkpoint)) checkpoints.push(checkpoint);
  }
  const verdicts = judge(workTree, checkpoints, options);
  const doomed = [...dropped, ...verdicts.flatMap(({ checkpoint, reasons }) => (reasons.length > 0 ? [] : checkpoint))];
  if (!options.dryRun && doomed.length > 0) {
    const own = doomed.map(({ id }) => id).filter((id) => !isFetchedSession(id));
    await retireNumbers(repo, own);
    await notePruned(repo, own);
    for (const batch of inBatches(doomed, REFS_PER_TRANSACTION)) {
      await writeRefs(
        repo,
        'gitbak: prune',
        batch.map(({ id, commit }) => ({ ref: checkpointRef(id), from: commit, to: null })),
      );
    }
  }
  return {
    removed: doomed.map(({ id }) => id),
    kept: verdicts.flatMap(({ checkpoint, reasons }) => (reasons.length > 0 ? { id: checkpoint.id, reasons } : [])),
  };
}

function judge(
  { repo, clock }: WorkTree,
  checkpoints: readonly Checkpoint[],
  options: Omit<PruneOptions, keyof RepoOptions>,
): Verdict[] {
  const isOnlyDropping = options.drop?.length && !hasRules(options);
  const verdicts = applyRetention(
    checkpoints,
    isOnlyDropping ? { keepLast: checkpoints.length } : options,
    clock.now(),
  );
  const undo = stateOf(repo).undo.read();
  for (const { checkpoint, reasons } of verdicts) {
    if (checkpoint.id === undo?.before || checkpoint.id === undo?.source) reasons.push('undo');
  }
  return verdicts;
}

function checkpointsOfSessions(catalog: Catalog, names: readonly string[]): Promise<Checkpoint[]> {
  const refs = names.flatMap((name) => {
    const found = catalog.sessions.get(name) ?? catalog.sessions.get(branchSession(name));
    if (found) return found;
    throw new GitbakError('usage', `there is no session named ${quoted(name)}`, {
      hint: 'see them with: gitbak log --all',
    });
  });
  return catalog.load([...new Set(refs)]);
}
