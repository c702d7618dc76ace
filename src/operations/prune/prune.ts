import type { Catalog } from '../../checkpoint/store/catalog.js';
import { sizeOfCheckpoints } from '../../checkpoint/store/disk-usage.js';
import {
  branchSession,
  type Checkpoint,
  checkpointRef,
  isFetchedSession,
  PRIVATE_REFS,
} from '../../checkpoint/store/format.js';
import type { PrunedSpace } from '../../checkpoint/store/pruned-objects.js';
import { prunedSpace, releaseExpiredPacks, setPrunedAside } from '../../checkpoint/store/pruned-objects.js';
import { retireNumbers } from '../../checkpoint/store/session-refs.js';
import type { RemoteCleaning } from '../../copies/remote/obsolete.js';
import { cleanRemotes, noteObsolete } from '../../copies/remote/obsolete.js';
import { moveCheckpointRefs } from '../../copies/vault/update.js';
import { GitConfig } from '../../git/config.js';
import { linkedWorkTrees } from '../../git/git-dir.js';
import { DEFAULT_PRUNE_EXPIRE } from '../../git/maintenance.js';
import type { Repository } from '../../git/repository.js';
import { forMaintenance } from '../../git/repository.js';
import { referredToFromOutside } from '../../project/nested.js';
import { Project, type RepoOptions } from '../../project/project.js';
import { stateOf } from '../../state/state.js';
import type { Warning } from '../../support/errors.js';
import { GitbakError } from '../../support/errors.js';
import { quoted, someOf } from '../../support/text.js';
import { readAllTurns, turnId } from '../../timeline/turns.js';
import { thinToFit } from './limit.js';
import { findLosses, findPrivateLosses } from './loss.js';
import { applyRetention, hasRules, type KeepReason, type RetentionRules, type Verdict } from './retention.js';
import { findDroppedTurns, findRunningTurns, keepTurnsWhole, removeTurns } from './turns.js';

export interface PruneOptions extends RepoOptions, RetentionRules {
  /** Whole sessions, or single ids, to remove, labels and all. Given alone, nothing else is removed. */
  drop?: readonly string[];
  /** Remove none but these ids, such as those that a dry run showed. */
  only?: readonly string[];
  /** Only tell what would be done. */
  dryRun?: boolean;
}

export interface PruneResult {
  /** Ids, newest first. */
  removed: string[];
  /** The ids of the coding agents' turns that go with them, prompts and all. */
  turns: string[];
  kept: { id: string; reasons: KeepReason[] }[];
  /** git's `gc.pruneExpire`: `git gc` frees the space of what nothing refers to once it is this old. */
  freedAfter: string;
  /** The space that pruned checkpoints still take, and the way to have it sooner. Absent in a dry run, and where git may delete nothing. */
  waiting?: PrunedSpace;
  /** What became of this clone's copies on each remote. One that is out of reach is cleaned at the next push. */
  remotes: RemoteCleaning[];
  dryRun: boolean;
}

export interface Pruned extends Pick<PruneResult, 'removed' | 'turns' | 'kept'> {
  commits: string[];
  /** What to tell the user, if the checkpoints had passed `maxDisk`. */
  overLimit: Warning | undefined;
}

const MOST_NAMED = 10;

/** Applies retention to the checkpoints of this work tree, and of those that were removed. */
export async function prune(options: PruneOptions): Promise<PruneResult> {
  const { keepLast, keepWithinMs, keepHourly, keepDaily, dryRun = false } = options;
  if ([keepLast, keepWithinMs, keepHourly, keepDaily].some((rule) => rule !== undefined && !(rule >= 0))) {
    throw new GitbakError('usage', 'a retention rule must be a number, 0 or more');
  }
  const project = await Project.open(options);
  const { repo } = project;
  const pruned = await project.change(() => pruneRefs(project, options), options);
  const { removed, turns, kept, overLimit } = pruned;
  const leave = (error: Error): void => project.warn({ message: `the pruned files were not packed: ${error.message}` });
  if (!dryRun) await freeSpace(project, pruned).catch(leave);
  if (overLimit) project.warn(overLimit);
  const remotes = dryRun ? [] : await cleanRemotes(repo);
  const config = await GitConfig.read(repo);
  return {
    removed,
    turns,
    kept,
    freedAfter: config.forbidsDeletion ? 'never' : (config.get('gc.pruneexpire') ?? DEFAULT_PRUNE_EXPIRE),
    ...(!dryRun && !config.forbidsDeletion && { waiting: await prunedSpace(repo) }),
    remotes,
    dryRun,
  };
}

/** Call after `pruneRefs`, without the work lock. */
export async function freeSpace(project: Project, { commits }: Pruned, signal?: AbortSignal): Promise<void> {
  await releaseExpiredPacks(project.repo);
  if (commits.length === 0) return;
  await setPrunedAside(forMaintenance(project.repo, signal), commits);
  const warning = (await project.vault.update(signal)) ?? (await project.vault.compact({ signal, isForced: true }));
  if (warning) project.warn(warning);
}

/** The caller holds the work lock. */
export async function pruneRefs(project: Project, options: Omit<PruneOptions, keyof RepoOptions>): Promise<Pruned> {
  const { repo } = project;
  // Before the refs, so that no turn names a checkpoint which is too new to be listed.
  const turns = readAllTurns(repo);
  const running = findRunningTurns(repo, turns, project.clock.now());
  const catalog = await project.timeline();
  catalog.refuseIfIncomplete();
  const dropped = await findDropped(catalog, options.drop ?? []);
  const present = [
    '.',
    ...linkedWorkTrees(repo).flatMap(({ id, isPresent, isLocked }) => (isPresent || isLocked ? id : [])),
  ];
  const checkpoints: Checkpoint[] = [];
  for await (const { checkpoint } of catalog.withRefs(true)) {
    const { session, workTree: id } = checkpoint;
    const isOthers = isFetchedSession(session) || (id !== null && id !== repo.workTreeId && present.includes(id));
    if (!isOthers && !catalog.refusalOf(checkpoint)) checkpoints.push(checkpoint);
  }

  const droppedIds = new Set(dropped.map(({ id }) => id));
  const judged = checkpoints.filter(({ id }) => !droppedIds.has(id));
  const referred = await referredToFromOutside(project);
  const judgeBy = (losses: ReadonlyMap<string, boolean>): Verdict[] =>
    keepTurnsWhole(turns, running, judge(project, judged, options, losses, referred));
  let losses = await judgeLosses(repo, catalog, checkpoints, judgeBy(new Map()));
  let verdicts = judgeBy(losses);
  let overLimit: Warning | undefined;
  if (!options.drop?.length) {
    const gone = new Set(verdicts.flatMap(({ checkpoint, reasons }) => (reasons.length > 0 ? [] : checkpoint.id)));
    const staying = (await catalog.load(catalog.allRefs())).filter(({ id }) => !gone.has(id));
    const { maxDisk } = project.settings();
    if ((await sizeOfCheckpoints(repo, staying)) > maxDisk) {
      // Any of them may go now, so each must be judged.
      losses = await judgeLosses(repo, catalog, checkpoints, []);
      verdicts = judgeBy(losses);
      overLimit = await thinToFit(repo, staying, verdicts, maxDisk);
      keepTurnsWhole(turns, running, verdicts);
    }
  }
  const allowed = options.only && new Set(options.only);
  const unwanted = [
    ...dropped,
    ...verdicts.flatMap(({ checkpoint, reasons }) => (reasons.length > 0 ? [] : checkpoint)),
  ];
  const doomed = unwanted.filter(({ id }) => allowed?.has(id) ?? true);
  const lastCopies = doomed.flatMap(({ id }) => (hasRules(options) && losses.get(id) ? id : []));
  if (lastCopies.length > 0)
    project.warn({
      message: `these rules remove the last copy of work that was deleted or thrown away, in ${someOf(lastCopies, MOST_NAMED)}`,
      hint: 'the default rules keep that for 90 days',
    });
  if (!options.dryRun && doomed.length > 0) await removeCheckpoints(repo, catalog, doomed, losses);
  const left = new Set([...catalog.allRefs().map(({ id }) => id), ...catalog.broken]);
  for (const { id } of doomed) left.delete(id);
  const droppedTurns = findDroppedTurns(turns, left, project.clock.now());
  if (!options.dryRun) await removeTurns(repo, droppedTurns);
  return {
    removed: doomed.map(({ id }) => id),
    turns: [...new Set(droppedTurns.map(turnId))],
    commits: doomed.map(({ commit }) => commit),
    overLimit,
    kept: verdicts.flatMap(({ checkpoint, reasons }) => (reasons.length > 0 ? { id: checkpoint.id, reasons } : [])),
  };
}

// What must outlive the refs is written first.
async function removeCheckpoints(
  repo: Repository,
  catalog: Catalog,
  doomed: readonly Checkpoint[],
  losses: ReadonlyMap<string, boolean>,
): Promise<void> {
  const own = doomed.filter(({ session }) => !isFetchedSession(session));
  const names = new Set(doomed.flatMap(({ id }) => [checkpointRef(id), PRIVATE_REFS + id]));
  const existing = new Set(catalog.ownRefs().map(({ id }) => id));
  await stateOf(repo).losses.update((stored) => ({
    verdicts: [...new Map([...losses, ...(stored?.verdicts ?? [])])].filter(([id]) => existing.has(id)),
  }));
  await retireNumbers(
    repo,
    own.map(({ id }) => id),
  );
  await noteObsolete(repo, own);
  await moveCheckpointRefs(repo, 'gitbak: prune', (ref) => (names.has(ref) ? null : undefined));
}

/** A loss shows only between neighbours, so each pair is judged before either of the two goes, and then never again. */
async function judgeLosses(
  repo: Repository,
  catalog: Catalog,
  checkpoints: readonly Checkpoint[],
  verdicts: readonly Verdict[],
): Promise<Map<string, boolean>> {
  const known = new Map(stateOf(repo).losses.read()?.verdicts);
  const staying = new Set(verdicts.flatMap(({ checkpoint, reasons }) => (reasons.length > 0 ? checkpoint.id : [])));
  const next = new Map<string | null, Checkpoint>();
  const successions = checkpoints.flatMap((earlier) => {
    const later = next.get(earlier.workTree);
    next.set(earlier.workTree, earlier);
    return later && !known.has(earlier.id) && !(staying.has(earlier.id) && staying.has(later.id))
      ? { earlier, later }
      : [];
  });
  const lost = new Set([
    ...(await findLosses(repo, successions)),
    ...(await findPrivateLosses(repo, catalog, successions)),
  ]);
  return new Map([...known, ...successions.map(({ earlier: { id } }) => [id, lost.has(id)] as const)]);
}

function judge(
  { repo, clock }: Project,
  checkpoints: readonly Checkpoint[],
  options: Omit<PruneOptions, keyof RepoOptions>,
  losses: ReadonlyMap<string, boolean>,
  referred: ReadonlySet<string>,
): Verdict[] {
  const beforeLoss = new Set([...losses].flatMap(([id, isLoss]) => (isLoss ? id : [])));
  const isOnlyDropping = options.drop?.length && !hasRules(options);
  const rules = isOnlyDropping ? { keepLast: checkpoints.length } : options;
  const verdicts = applyRetention(checkpoints, rules, clock.now(), beforeLoss);
  const undo = stateOf(repo).undo.read();
  for (const { checkpoint, reasons } of verdicts) {
    if (checkpoint.id === undo?.before || checkpoint.id === undo?.source) reasons.push('undo');
    if (referred.has(`${checkpoint.id} ${checkpoint.time}`)) reasons.push('nested');
  }
  return verdicts;
}

function findDropped(catalog: Catalog, names: readonly string[]): Promise<Checkpoint[]> {
  const refs = names.flatMap((name) => {
    // An id comes first, as for `restore`, and is the smaller loss.
    const found = catalog.refWithId(name) ?? catalog.sessions.get(name) ?? catalog.sessions.get(branchSession(name));
    if (found) return found;
    throw new GitbakError('usage', `there is no session named ${quoted(name)}, and no checkpoint with that id`, {
      hint: 'see them with: gitbak log --all',
    });
  });
  return catalog.load([...new Set(refs)]);
}
