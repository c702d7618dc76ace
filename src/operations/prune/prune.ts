import type { Catalog } from '../../checkpoint/store/catalog.js';
import { sizeOfCheckpoints } from '../../checkpoint/store/disk-usage.js';
import {
  branchSession,
  type Checkpoint,
  checkpointRef,
  isFetchedSession,
  PRIVATE_REFS,
} from '../../checkpoint/store/format.js';
import { thinHistory } from '../../checkpoint/store/history.js';
import {
  type PrunedSpace,
  prunedSpace,
  releaseExpiredPacks,
  setPrunedAside,
} from '../../checkpoint/store/pruned-objects.js';
import { retireNumbers } from '../../checkpoint/store/session-refs.js';
import { cleanRemotes, noteObsolete, type RemoteCleaning } from '../../copies/remote/obsolete.js';
import { moveCheckpointRefs } from '../../copies/vault/update.js';
import { pastChanges, recordOf, tidyPastChanges, undoable } from '../../files/past-changes.js';
import { GitConfig } from '../../git/config.js';
import { linkedWorkTrees } from '../../git/git-dir.js';
import { DEFAULT_PRUNE_EXPIRE } from '../../git/maintenance.js';
import { toText } from '../../git/paths.js';
import { forMaintenance } from '../../git/repository.js';
import type { Clone } from '../../git/stores.js';
import { Project, type RepoOptions } from '../../project/project.js';
import { stateOf } from '../../state/state.js';
import { toFailure, usageError, type Warning } from '../../support/errors.js';
import { pluck } from '../../support/lists.js';
import { quoted, someOf } from '../../support/text.js';
import { Timeline } from '../../timeline/timeline.js';
import { readAllTurns, turnId } from '../../timeline/turns/turns.js';
import { Outdated } from '../plan.js';
import { thinEvents } from './events.js';
import { thinToFit } from './limit.js';
import { findLastCopies, judgeLosses, lossesStillValid, referredToFromOutside } from './protected.js';
import {
  applyRetention,
  hasRules,
  type KeepReason,
  keptIds,
  PERIOD_MS,
  type RetentionRules,
  type Verdict,
} from './retention.js';
import { findDroppedTurns, findRunningTurns, keepTurnsWhole, removeTurns } from './turns.js';

export interface PruneOptions extends RepoOptions, RetentionRules {
  /** Whole sessions, or single ids, to remove, labels and all. Given alone, nothing else is removed. */
  drop?: readonly string[];
  /** Remove none but these ids, such as those that a dry run showed. */
  only?: readonly string[];
  /** Only tell what would be done. */
  dryRun?: boolean;
  /** @internal What the user has agreed to, also for the repositories inside. */
  preview?: PruneResult;
}

export interface PruneResult {
  /** Ids, newest first. */
  removed: string[];
  /** The ids of the coding agents' turns that go with them, prompts and all. */
  turns: string[];
  kept: { id: string; reasons: KeepReason[] }[];
  /** The removed ids that hold the last copy of work that was deleted or thrown away. Absent if none does. */
  lastCopies?: string[];
  /** git's `gc.pruneExpire`: `git gc` frees the space of what nothing refers to once it is this old. */
  freedAfter: string;
  /** The space that pruned checkpoints still take, and the way to have it sooner. Absent in a dry run, and where git may delete nothing. */
  waiting?: PrunedSpace;
  /** What became of this clone's copies on each remote. A remote that is out of reach is cleaned at the next push. */
  remotes: RemoteCleaning[];
  /** What the default rules and `maxDisk` remove in the repositories inside. Absent if that is nothing. */
  inside?: { path: string; removed: string[] }[];
  dryRun: boolean;
}

export interface Pruned extends Pick<PruneResult, 'removed' | 'turns' | 'kept' | 'lastCopies'> {
  commits: string[];
  /** What to tell the user, if the checkpoints had passed `maxDisk`. */
  overLimit: Warning | undefined;
}

type Request = Omit<PruneOptions, keyof RepoOptions>;

const MOST_NAMED = 10;

/** Applies retention to the checkpoints of this work tree, and of the work trees that were removed. */
export async function prune(options: PruneOptions): Promise<PruneResult> {
  const { keepLast, keepWithinMs, keepHourly, keepDaily, dryRun = false } = options;
  if ([keepLast, keepWithinMs, keepHourly, keepDaily].some((rule) => rule !== undefined && !(rule >= 0))) {
    throw usageError('a retention rule must be a number, 0 or more');
  }
  const project = await Project.open(options);
  const { repo } = project;
  const { removed, turns, kept, lastCopies } = await pruneIn(project, options);
  const inside = options.drop?.length ? [] : await pruneInside(project, options);
  const remotes = dryRun ? [] : await cleanRemotes(repo);
  if (!dryRun && removed.length > 0) project.warn(await project.backup.follow());
  const config = await GitConfig.read(repo);
  return {
    removed,
    turns,
    kept,
    ...(lastCopies && { lastCopies }),
    freedAfter: config.forbidsDeletion ? 'never' : (config.get('gc.pruneexpire') ?? DEFAULT_PRUNE_EXPIRE),
    ...(!dryRun && !config.forbidsDeletion && { waiting: await prunedSpace(repo) }),
    remotes,
    ...(inside.length > 0 && { inside }),
    dryRun,
  };
}

async function pruneIn(project: Project, request: Request): Promise<Pruned> {
  const pruned = await project.change(() => pruneRefs(project, request), request);
  const leave = (error: Error): void => project.warn({ message: `the pruned files were not packed: ${error.message}` });
  if (!request.dryRun) await freeSpace(project, pruned).catch(leave);
  if (pruned.overLimit) project.warn(pruned.overLimit);
  return pruned;
}

/**
 * Prunes the repositories inside by the default rules. The user's rules were meant for the outer repository's timeline.
 */
async function pruneInside(project: Project, request: Request): Promise<NonNullable<PruneResult['inside']>> {
  const { dryRun, only, preview } = request;
  const found: NonNullable<PruneResult['inside']> = [];
  for (const inner of await project.nested.list([await (await project.catalog()).newestWithRef()])) {
    const path = toText(inner.prefix.slice(0, -1));
    const allowed = only && (preview?.inside?.find((each) => each.path === path)?.removed ?? []);
    try {
      const { removed } = await pruneIn(inner, { dryRun, only: allowed });
      if (!dryRun && removed.length > 0) inner.warn(await inner.backup.follow());
      found.push(...(removed.length > 0 ? [{ path, removed }] : []), ...(await pruneInside(inner, request)));
    } catch (error) {
      inner.warn(toFailure(error));
    }
  }
  return found;
}

/** Call after `pruneRefs`, without the work lock. */
export async function freeSpace(project: Project, { commits }: Pruned, signal?: AbortSignal): Promise<void> {
  await releaseExpiredPacks(project.repo);
  if (commits.length === 0) return;
  await setPrunedAside(forMaintenance(project.repo, signal), commits);
  project.warn((await project.vault.update(signal)) ?? (await project.vault.compact({ signal, isForced: true })));
}

/** The caller holds the work lock. */
export async function pruneRefs(project: Project, options: Request): Promise<Pruned> {
  const { repo } = project;
  // Read the turns before the refs, so that no turn names a checkpoint which is too new to be listed.
  const turns = readAllTurns(repo);
  const running = findRunningTurns(repo, turns, project.clock.now());
  const timeline = await Timeline.read(project);
  const { catalog } = timeline;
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

  const droppedIds = new Set(pluck(dropped, 'id'));
  const judged = checkpoints.filter(({ id }) => !droppedIds.has(id));
  const referred = await referredToFromOutside(project);
  const judgeBy = (losses: ReadonlyMap<string, boolean>): Verdict[] =>
    keepTurnsWhole(turns, running, judge(project, judged, options, losses, referred));
  const keptAnyway = keptIds(judgeBy(new Map()));
  let losses = await judgeLosses(timeline, checkpoints, (id) => !keptAnyway.has(id));
  let verdicts = judgeBy(losses);
  let overLimit: Warning | undefined;
  if (!options.drop?.length) {
    const gone = new Set(verdicts.flatMap(({ checkpoint, reasons }) => (reasons.length > 0 ? [] : checkpoint.id)));
    const staying = (await catalog.loadAll()).filter(({ id }) => !gone.has(id));
    const { maxDisk } = project.settings;
    if ((await sizeOfCheckpoints(repo, catalog, staying)) > maxDisk) {
      // Over the limit, any checkpoint may go, so each must be checked for lost work.
      losses = await judgeLosses(timeline, checkpoints, () => true);
      verdicts = judgeBy(losses);
      overLimit = await thinToFit(repo, catalog, staying, verdicts, maxDisk);
      keepTurnsWhole(turns, running, verdicts);
    }
  }
  const allowed = options.only && new Set(options.only);
  const unwanted = [
    ...dropped,
    ...verdicts.flatMap(({ checkpoint, reasons }) => (reasons.length > 0 ? [] : checkpoint)),
  ];
  const doomed = unwanted.filter(({ id }) => allowed?.has(id) ?? true);
  const lastCopies = hasRules(options) || dropped.length > 0 ? await findLastCopies(timeline, doomed, losses) : [];
  const { preview } = options;
  if (preview && lastCopies.some((id) => !preview.lastCopies?.includes(id)))
    throw new Outdated('what would be lost has');
  if (lastCopies.length > 0)
    project.warn({
      message: `${dropped.length > 0 ? 'this removes' : 'these rules remove'} the last copy of work that was deleted or thrown away, in ${someOf(lastCopies, MOST_NAMED)}`,
      hint: 'the default rules keep that for 90 days',
    });
  if (!options.dryRun && doomed.length > 0) await removeCheckpoints(repo, catalog, doomed, losses, checkpoints);
  const left = new Set([...pluck(catalog.allRefs(), 'id'), ...catalog.broken]);
  for (const { id } of doomed) left.delete(id);
  const droppedTurns = findDroppedTurns(turns, left, project.clock.now());
  if (!options.dryRun) {
    await removeTurns(repo, droppedTurns);
    // A row for a clean work tree shows that the checkpoint before it holds lost work, so the row must stay as long as
    // that checkpoint. Checkpoints age only on days of work, so they may be older than the retention period.
    const oldest = Date.parse(checkpoints.findLast(({ id }) => left.has(id))?.time ?? '') || 0;
    const kept = catalog.allRefs().filter(({ id }) => left.has(id));
    thinHistory(repo, kept, Math.min(project.clock.now() - PERIOD_MS, oldest));
    tidyPastChanges(repo);
    // A label may keep one checkpoint for years, and is no reason to keep every event since.
    const aging = verdicts.findLast(({ reasons }) => reasons.includes('daily') || reasons.includes('loss'))?.checkpoint;
    await thinEvents(
      repo,
      await catalog.load(kept),
      Math.min(project.clock.now() - PERIOD_MS, Date.parse(aging?.time ?? '') || Number.POSITIVE_INFINITY),
    );
  }
  return {
    removed: pluck(doomed, 'id'),
    turns: [...new Set(droppedTurns.map(turnId))],
    commits: pluck(doomed, 'commit'),
    ...(lastCopies.length > 0 && { lastCopies }),
    overLimit,
    kept: verdicts.flatMap(({ checkpoint, reasons }) => (reasons.length > 0 ? { id: checkpoint.id, reasons } : [])),
  };
}

// What must outlive the refs is written first.
async function removeCheckpoints(
  repo: Clone,
  catalog: Catalog,
  doomed: readonly Checkpoint[],
  losses: ReadonlyMap<string, boolean>,
  judged: readonly Checkpoint[],
): Promise<void> {
  const own = doomed.filter(({ session }) => !isFetchedSession(session));
  const names = new Set(doomed.flatMap(({ id }) => [checkpointRef(id), PRIVATE_REFS + id]));
  const existing = new Set(pluck(catalog.ownRefs(), 'id'));
  await stateOf(repo).losses.update((stored) => ({
    verdicts: [
      ...lossesStillValid(new Map([...(stored?.verdicts ?? []), ...losses]), judged, new Set(pluck(doomed, 'id'))),
    ].filter(([id]) => existing.has(id)),
  }));
  await retireNumbers(repo, pluck(own, 'id'));
  await noteObsolete(repo, own);
  await moveCheckpointRefs(repo, 'gitbak: prune', (ref) => (names.has(ref) ? null : undefined));
}

function judge(
  { repo, clock }: Project,
  checkpoints: readonly Checkpoint[],
  options: Request,
  losses: ReadonlyMap<string, boolean>,
  referred: ReadonlySet<string>,
): Verdict[] {
  const beforeLoss = new Set([...losses].flatMap(([id, isLoss]) => (isLoss ? id : [])));
  const isOnlyDropping = options.drop?.length && !hasRules(options);
  const rules = isOnlyDropping ? { keepLast: checkpoints.length } : options;
  const verdicts = applyRetention(checkpoints, rules, clock.now(), beforeLoss);
  const changes = undoable(pastChanges(repo));
  const forUndo = changes.flatMap((change) => [recordOf(repo, change)?.source, ...pluck(change.rows, 'before')]);
  for (const { checkpoint, reasons } of verdicts) {
    if (forUndo.includes(checkpoint.id)) reasons.push('undo');
    if (referred.has(`${checkpoint.id} ${checkpoint.time}`)) reasons.push('nested');
  }
  return verdicts;
}

function findDropped(catalog: Catalog, names: readonly string[]): Promise<Checkpoint[]> {
  const refs = names.flatMap((name) => {
    // An id comes first, as for `restore`, and is the smaller loss.
    const found = catalog.refWithId(name) ?? catalog.sessions.get(name) ?? catalog.sessions.get(branchSession(name));
    if (found) return found;
    throw usageError(
      `there is no session named ${quoted(name)}, and no checkpoint with that id`,
      'an id has its session before the number, as in shadow/3; see them with: gitbak log --all',
    );
  });
  return catalog.load([...new Set(refs)]);
}
