// Takes back one event: its files, refs, stash and staged versions together. Later work stays.

import { eventId } from '../../checkpoint/events/log.js';
import { copyFromVault } from '../../copies/vault/put-back.js';
import { pastChanges } from '../../files/past-changes.js';
import { withoutVault } from '../../git/bare.js';
import { linkedWorkTrees } from '../../git/git-dir.js';
import { findCommits, listCommits } from '../../git/history.js';
import { declaredSubmodules } from '../../git/index/status.js';
import { isPartial } from '../../git/mirror.js';
import type { CommitLine } from '../../git/objects/commit.js';
import { lineOf } from '../../git/objects/commit.js';
import { hasAllOf } from '../../git/objects/reach.js';
import type { RawPath } from '../../git/paths.js';
import { pathWord, quotedPath, toText } from '../../git/paths.js';
import { addWorkTree, branchTip, listCheckedOut } from '../../git/refs/branch.js';
import { BRANCH_REFS, listAllRefs, REMOTE_REFS, refsContaining, shortName, TAG_REFS } from '../../git/refs/refs.js';
import { isPresent, listIfPresent, statIfPresent } from '../../platform/files.js';
import type { Project } from '../../project/project.js';
import type { Effects } from '../../state/event-records.js';
import { type GitbakError, refusedError } from '../../support/errors.js';
import { pluck } from '../../support/lists.js';
import { quoted } from '../../support/text.js';
import type { FoundEvent, ProjectEvent } from '../../timeline/events.js';
import { eventsInLog } from '../../timeline/events.js';
import type { Timeline } from '../../timeline/timeline.js';
import type { TurnSummary } from '../log/turns.js';
import type { ApplyOptions, ConflictOptions, Plan } from '../plan.js';
import type { Intent, Part } from '../restore/apply.js';
import type { RestoreResult } from '../restore/file-plan.js';
import { planInside, toFilePlan, whileLooking } from '../restore/file-plan.js';
import { ownEventOf } from '../restore/own-event.js';
import { partOfEvent } from './files.js';
import type { GitUndo } from './git-change.js';
import { planGit, withoutCommitted } from './git-change.js';

export interface UndoResult extends RestoreResult {
  /** What is taken back. Absent for a restore that an older gitbak made. */
  event?: ProjectEvent;
  /** In place of the event, if a coding agent's turn is taken back. */
  turn?: TurnSummary;
  /**
   * This field and those below are absent unless an event or a turn was named, or the last undo changed more than
   * files.
   */
  git?: GitUndo;
  /** The commits that no branch had any more, newest first, and the remote-tracking branches that hold any of them. */
  regained?: (CommitLine & { isPushed: boolean })[];
  pushedTo?: string[];
  /** The commits that leave their branch, such as those that a rebase has made. Undoing the undo brings them back. */
  replaced?: CommitLine[];
  /** If the event removed a linked work tree: its root, which the paths start at. */
  workTree?: string;
  /** The id of the event that this undo is. */
  recordedAs?: string;
}

const MOST_COMMITS = 200;

export async function planEventUndo(found: FoundEvent, request: ConflictOptions): Promise<Plan<UndoResult>> {
  const effects = effectsOf(found);
  const { project, row, event } = found;
  if (effects.repository) throw removedRepositoryError(project, effects.repository);
  if (effects.workTree) return planWorkTree(found, effects, request);
  return whileLooking(project, async (timeline) => {
    const { repo } = project;
    const present = await timeline.present(effects.private);
    const git = await planGit(repo, present.snapshot, { ...row, id: eventId(row.number) }, effects);
    project.warn(...git.warnings);
    const conflicts: string[] = [];
    const part = await partOfEvent(
      timeline,
      row,
      { ...effects, files: withoutCommitted(effects.files, effects, git.isHeadBack) },
      request,
      conflicts,
    );
    const parts = [part];
    for (const [path, number] of effects.inside ?? []) {
      const plan = async (inner: Timeline): Promise<Part[]> => {
        const own = eventsInLog(inner.project).find(
          (each) => each.row.number === number && each.row.batch === row.batch,
        );
        if (!own) throw refusedError('it has no record of this event');
        return [await partOfEvent(inner, own.row, effectsOf(own), request, conflicts)];
      };
      parts.push(...(await planInside(part, path, plan)));
    }
    const source = eventId(row.number);
    const intent: Intent = { verb: 'event undo', source, argv: ['undo', source], undoes: row.number, git: git.change };
    const more = {
      source: event.id,
      event,
      branch: present.git.branch,
      conflicts,
      git: git.shown,
      ...(await describeRegained(project, git.shown)),
    };
    return withOwnId(project, await toFilePlan(intent, parts, more));
  });
}

/** Whether the undo changes neither a file nor anything in git. */
export function isEmptyResult({ written, removed, git, workTree }: UndoResult): boolean {
  const { refs = [], stash = [], staged = [], merge, head } = git ?? {};
  return (
    [written, removed, refs, stash, staged].every(({ length }) => length === 0) &&
    !(merge ?? head) &&
    !(workTree && !isPresent(workTree))
  );
}

/** Adds the id under which the undo can be undone. */
export function withOwnId(project: Project, plan: Plan<UndoResult>): Plan<UndoResult> {
  return {
    ...plan,
    async apply(manner?: ApplyOptions): Promise<UndoResult> {
      const result = await plan.apply(manner);
      const row = result.before ? ownEventOf(project.repo, pastChanges(project.repo).at(-1)?.batch ?? '') : undefined;
      return row ? { ...result, recordedAs: eventId(row.number, project.prefix) } : result;
    },
  };
}

function removedRepositoryError({ repo }: Project, path: RawPath): GitbakError {
  const folder = pathWord(repo.root, path);
  const command = declaredSubmodules(repo).includes(path)
    ? `git --literal-pathspecs submodule update --init -- ${folder} && gitbak undo --list`
    : `gitbak rescue ${folder}`;
  return refusedError(
    `${quotedPath(path)} was a whole repository, which an undo cannot bring back`,
    `for that, run: ${command}`,
  );
}

function effectsOf({ event, effects }: FoundEvent): Effects {
  const found = effects();
  if (found) return found;
  throw refusedError(`the record of ${event.id} is lost`, 'the checkpoints may still have the files: gitbak log');
}

export async function describeRegained(
  project: Project,
  { refs }: GitUndo,
): Promise<Pick<UndoResult, 'regained' | 'pushedTo' | 'replaced'>> {
  const { repo } = project;
  const tips = refs.flatMap(({ ref, to }) => (!ref.startsWith(TAG_REFS) && to) || []);
  const branches = refs.length > 0 ? await listAllRefs(repo, [BRANCH_REFS]) : new Map<string, string>();
  const before = [...branches.values()];
  const commits = await listCommits(repo, tips, { not: before, most: MOST_COMMITS });
  const left = refs.flatMap(({ ref, from }) => (!ref.startsWith(TAG_REFS) && from) || []);
  for (const { ref } of refs) branches.delete(ref);
  const replaced = await listCommits(repo, left, { not: [...branches.values(), ...tips], most: MOST_COMMITS });
  for (const { ref, from, to } of refs.slice(0, MOST_COMMITS)) {
    const leaving =
      from && to && !ref.startsWith(TAG_REFS) ? await listCommits(repo, [from], { not: [to], most: 1 }) : [];
    const [remote] = await refsContaining(repo, [REMOTE_REFS], leaving);
    if (remote)
      project.warn({
        message: `${quoted(shortName(ref))} leaves commits that ${quoted(shortName(remote))} has; the remote is not changed, so a push would need force`,
      });
  }
  const remotes = commits.length > 0 ? await listAllRefs(repo, [REMOTE_REFS]) : [];
  const unpushed = new Set(await listCommits(repo, commits, { not: [...remotes.values(), ...before] }));
  return {
    replaced: (await findCommits(repo, replaced)).map(lineOf),
    regained: (await findCommits(repo, commits)).map((commit) => ({
      ...lineOf(commit),
      isPushed: !unpushed.has(commit.oid),
    })),
    pushedTo: (await refsContaining(repo, [REMOTE_REFS], commits)).map(shortName),
  };
}

/** For a removed work tree: git adds it again, and the event's files and staged versions are then undone in there. */
async function planWorkTree(
  found: FoundEvent,
  { workTree, ...effects }: Effects,
  request: ConflictOptions,
): Promise<Plan<UndoResult>> {
  const { project, event } = found;
  const { repo } = project;
  const { root = '', branch = null, commit = null } = workTree ?? {};
  const planInThere = async (): Promise<Plan<UndoResult>> => {
    const plan = await planEventUndo(
      { ...found, project: await project.openOther(root), effects: () => effects },
      request,
    );
    return {
      preview: { ...plan.preview, workTree: root },
      apply: async (manner) => ({ ...(await plan.apply(manner)), workTree: root }),
    };
  };
  if (linkedWorkTrees(repo).some((each) => each.isPresent && each.root === root)) return planInThere();
  const refuseIfInTheWay = (): void => {
    if (isPresent(root) && (!statIfPresent(root)?.isDirectory() || listIfPresent(root).length > 0))
      throw refusedError(
        `something else is at ${quoted(root)} now, so nothing was changed`,
        'move it away, and run this again',
      );
  };
  refuseIfInTheWay();
  const tip = branch && (await branchTip(repo, branch));
  const head = {
    branch: branch && tip && !(await listCheckedOut(repo, root)).includes(branch) ? branch : null,
    commit: tip || commit,
  };
  const paths = (isWritten: boolean): string[] =>
    effects.files.flatMap(({ path, from }) => (!!from === isWritten ? toText(path) : []));
  const git = { refs: [], stash: [], staged: pluck(effects.staged, 'path').map(toText), merge: null };
  const preview = {
    source: event.id,
    before: null,
    written: paths(true),
    removed: paths(false),
    blocked: [],
    uncovered: [],
    databases: [],
    event,
    git,
    workTree: root,
    branch: head.branch,
    dryRun: true,
  };
  return {
    preview,
    async apply(manner?: ApplyOptions): Promise<UndoResult> {
      // The event must be in the log before its work tree is back.
      await project.save({});
      refuseIfInTheWay();
      if (
        head.commit &&
        !(await hasAllOf(withoutVault(repo), [head.commit], { isPartial: isPartial(repo), isNews: true }))
      )
        await copyFromVault(repo, [head.commit]);
      await addWorkTree(repo, root, head);
      return (await planInThere()).apply(manner);
    },
  };
}
