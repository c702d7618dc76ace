// Takes back a coding agent's turn: its files as `revert` does, and what it did in git as the undo of an event does.

import { emptyEffects } from '../../checkpoint/events/interval.js';
import { entriesOnlyIn, eventId } from '../../checkpoint/events/log.js';
import { nameRefs } from '../../checkpoint/events/words.js';
import type { Snapshot } from '../../checkpoint/scan/snapshot.js';
import type { TreeChange } from '../../git/diff.js';
import { diffPairs } from '../../git/diff.js';
import { readCommits } from '../../git/history.js';
import { isSameEntry } from '../../git/objects/entry.js';
import { Trees } from '../../git/objects/tree.js';
import type { RawPath } from '../../git/paths.js';
import { quotedPath } from '../../git/paths.js';
import type { Project } from '../../project/project.js';
import type { Effects, PathEffect } from '../../state/event-records.js';
import type { Warning } from '../../support/errors.js';
import { refusedError } from '../../support/errors.js';
import { inBatches, pluck } from '../../support/lists.js';
import { printable } from '../../support/text.js';
import { hasHeadMoved } from '../../timeline/change.js';
import type { Timeline } from '../../timeline/timeline.js';
import { headsOf } from '../../timeline/turns/git.js';
import type { TurnDetails } from '../log/turns.js';
import { readTurn, warnIfEmpty } from '../log/turns.js';
import type { ConflictOptions, Plan } from '../plan.js';
import type { Intent } from '../restore/apply.js';
import { toFilePlan, whileLooking } from '../restore/file-plan.js';
import { argvToFinish, targetOfTurn } from '../restore/revert.js';
import { mergeParts } from '../restore/take-out.js';
import type { UndoResult } from './event.js';
import { describeRegained, withOwnId } from './event.js';
import type { GitPlan } from './git-change.js';
import { planGit, planStash, refOfHead } from './git-change.js';

export function planTurnUndo(project: Project, when: string, request: ConflictOptions): Promise<Plan<UndoResult>> {
  return whileLooking(project, async (timeline) => {
    const details = await readTurn(timeline, when);
    const { summary: turn } = details;
    const { id } = turn;
    const { snapshot, git: head } = await timeline.present();
    const effects = await effectsOf(timeline, snapshot, details);
    const [start] = details.git.steps[0] ?? [];
    const origin = { id, staged: start?.staged?.commit };
    let git = await planGit(project.repo, snapshot, origin, effects);
    await warnIfEmpty(timeline, details, 'undo');

    // Files that changed because the turn moved HEAD are taken back only if HEAD goes back.
    const since = details.git.steps[0]?.[1].time ?? 0;
    const target = await targetOfTurn(timeline, details, ({ to }) => git.isHeadBack && to.time >= since);
    const { parts, conflicts } = await mergeParts(timeline, target, [], request, `taking back ${id}`);
    // If some file does not go back, keep the turn's stash entries: they may hold the only copy of its earlier content.
    if (effects.stash && conflicts.length + parts.filter(({ blocked }) => blocked.size > 0).length > 0) {
      const stash = {
        ...effects.stash,
        from: [...entriesOnlyIn(effects.stash.to, effects.stash.from), ...effects.stash.from],
      };
      if (git.shown.stash.some(({ isDropped }) => isDropped))
        project.warn({ message: `the stash keeps what ${id} put there, since not every file goes back` });
      git = await planGit(project.repo, snapshot, origin, { ...effects, stash });
    }
    project.warn(...git.warnings, ...warningsAbout(details, git));
    const intent: Intent = {
      verb: 'event undo',
      source: id,
      argv: argvToFinish(request, ['undo', id]),
      git: git.change,
    };
    const more = { turn, branch: head.branch, conflicts, git: git.shown, ...(git.isHeadBack && { commits: [] }) };
    const plan = await toFilePlan(intent, parts, { ...more, ...(await describeRegained(project, git.shown)) });
    return withOwnId(project, plan);
  });
}

/** All that the turn did in git, as if it had been one event. */
async function effectsOf(timeline: Timeline, snapshot: Snapshot, details: TurnDetails): Promise<Effects> {
  const { refs, stashes } = details.git;
  const heads = headsOf(details.git);
  const isDetached = heads && !heads.from.branch && !heads.to.branch;
  const last = stashes.at(-1)?.to;
  return {
    ...emptyEffects(snapshot),
    refs: [...refs, ...(isDetached ? [{ ref: 'HEAD', from: heads.from.commit, to: heads.to.commit }] : [])],
    staged: await stagedIn(timeline, snapshot, details),
    ...(heads && { headRef: refOfHead(heads.to), commit: heads.to.commit }),
    ...(heads && heads.from.branch !== heads.to.branch && { switched: heads }),
    ...(last && { stash: { from: stashes.reduceRight(planStash, last), to: last } }),
  };
}

async function stagedIn(
  { emptyTree }: Timeline,
  { store }: Snapshot,
  { git, summary }: TurnDetails,
): Promise<PathEffect[]> {
  const rows = git.steps.flat();
  const commits = await readCommits(
    store,
    rows.map(({ head }) => head.commit ?? ''),
  );
  const committed = rows.map(({ head }, index) => (head.commit ? commits[index]?.tree : emptyTree));
  const trees = rows.map(({ staged }, index) => staged?.tree ?? committed[index] ?? '');
  const pairs = [...inBatches(trees, 2)].map(([from = '', to = '']) => ({ from, to }));
  const lists = trees.includes('') ? [undefined] : await diffPairs(store, pairs, []);
  const changes = new Map<RawPath, TreeChange>();
  for (const list of lists) {
    if (!list)
      throw refusedError(
        `git has deleted what the index held in ${summary.id}; nothing was changed`,
        `to take out its files alone, run: gitbak revert ${summary.id}`,
      );
    for (const change of list) {
      const earlier = changes.get(change.path);
      changes.set(
        change.path,
        earlier && isSameEntry(earlier.to, change.from) ? { ...change, from: earlier.from } : change,
      );
    }
  }
  const effects = [...changes.values()].filter(({ from, to }) => !isSameEntry(from, to));
  if (!headsOf(git)) return effects;
  const inHead = await new Trees(store).lookUp(committed[0] ?? emptyTree, pluck(effects, 'path'));
  return effects.map((each) => ({ ...each, committed: inHead.get(each.path) ?? null }));
}

function warningsAbout({ git, steps, summary: { id } }: TurnDetails, { isHeadBack }: GitPlan): Warning[] {
  const stays = {
    message: `HEAD stays where it is, since it cannot go back to where it was before ${id}; the files lose its edits all the same`,
    hint: 'see what has happened since with: git reflog',
  };
  const inside = steps.flatMap(({ all }) => all.filter(({ prefix, ends }) => prefix && hasHeadMoved(ends)));
  const twice = git.refs.filter((run, place) => git.refs.findIndex(({ ref }) => ref === run.ref) < place);
  return [
    ...(headsOf(git) && !isHeadBack ? [stays] : []),
    ...[...new Set(twice.map((run) => nameRefs([run])))].map((name) => ({
      message: `${name} keeps the commits that ${id} made before someone else moved it`,
    })),
    ...git.removals.map(({ number, summary }) => ({
      message: `${id} also ${printable(summary)}, which this undo does not take back`,
      hint: `to take that back too, then run: gitbak undo ${eventId(number)}`,
    })),
    ...[...new Set(pluck(inside, 'prefix'))].map((prefix) => ({
      message: `${quotedPath(prefix.slice(0, -1))} is a repository of its own: its files go back, and its HEAD stays`,
    })),
  ];
}
