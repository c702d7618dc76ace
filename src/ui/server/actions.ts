import { PassThrough } from 'node:stream';
import { kindOnDisk } from '../../files/steps.js';
import { toText } from '../../git/paths.js';
import type { ApplyOptions, Plan } from '../../operations/plan.js';
import { Outdated } from '../../operations/plan.js';
import { rescue } from '../../operations/rescue/rescue.js';
import type { Rescued } from '../../operations/rescue/rescue-one.js';
import type { FilePlan, RestoreResult } from '../../operations/restore/file-plan.js';
import { planRestore } from '../../operations/restore/restore.js';
import type { RevertResult } from '../../operations/restore/revert.js';
import { planRevert } from '../../operations/restore/revert.js';
import type { UndoResult } from '../../operations/undo/event.js';
import { isEmptyResult } from '../../operations/undo/event.js';
import { planUndoOf } from '../../operations/undo/undo.js';
import type { RepoOptions } from '../../project/project.js';
import { Project } from '../../project/project.js';
import type { Warning } from '../../support/errors.js';
import { toFailure, usageError } from '../../support/errors.js';
import { shortHash } from '../../support/hash.js';
import { quoted } from '../../support/text.js';
import { only, pathsOf } from '../../timeline/change.js';
import type { Action, Description, Done, Outcome, PlannedFile, Preview, Progress } from '../protocol.js';
import { findSelected } from './content.js';

export interface Wording {
  describe(verb: Action['verb'], plan: UndoResult): Description;
  warnings(result: RestoreResult): Warning[];
  outcome(result: RestoreResult): string;
  describeRescue(rescued: Rescued[]): Description;
  rescued(rescued: Rescued[]): Done;
}

/** What the server makes anew for each request about an action. It keeps no plan. */
export interface Proposal {
  shown: Preview;
  /** Works only inside the callback that was given the proposal. */
  patchOf?(path: string): Promise<string>;
  /** Gives a function that carries out the action, without these files. */
  narrow(leftOut: ReadonlySet<string>): Promise<(manner: ApplyOptions) => Promise<Done>>;
}

export type Proposing = <T>(action: Action, use: (proposal: Proposal) => Promise<T>) => Promise<T>;

type AnyPlan = Plan<UndoResult & Partial<RevertResult>> & Partial<Omit<FilePlan<RestoreResult>, 'preview' | 'apply'>>;

/** Takes only the fields that are meant, so that a request cannot reach any other option. */
export function readAction(body: unknown): Action {
  const { verb, when, paths = [], conflictMarkers, skipConflicts } = (body ?? {}) as Record<string, unknown>;
  const arePaths = Array.isArray(paths) && paths.every((path) => typeof path === 'string');
  if (verb === 'rescue' || (verb === 'undo' && when === undefined)) return { verb };
  if ((verb === 'restore' || verb === 'revert' || verb === 'undo') && typeof when === 'string' && arePaths)
    return { verb, when, paths, conflictMarkers: conflictMarkers === true, skipConflicts: skipConflicts === true };
  throw usageError('the request is no restore, revert, undo or rescue');
}

/**
 * Carries out the action, if its preview still has this fingerprint. `body.leftOut` are indexes into the preview's
 * files.
 */
export async function* apply(propose: Proposing, body: unknown, fingerprint: string): AsyncGenerator<Progress> {
  const [action, places] = [readAction(body), new Set([(body as { leftOut?: unknown }).leftOut].flat())];
  const { shown, carryOut } = await propose(action, async ({ shown, narrow }) => {
    const leftOut = shown.isDivisible ? shown.files.flatMap(({ path }, place) => (places.has(place) ? path : [])) : [];
    return { shown, carryOut: shown.fingerprint === fingerprint ? await narrow(new Set(leftOut)) : undefined };
  });
  if (!carryOut) return yield { again: shown };
  const news = new PassThrough({ objectMode: true });
  const work = carryOut({ onStage: (stage) => news.write({ stage }) })
    .catch(async (error: unknown): Promise<Outcome> => {
      if (!(error instanceof Outdated)) throw error;
      return { again: await propose(shown.action, async (again) => again.shown) };
    })
    .then(
      (outcome) => void news.end(outcome),
      (error: Error) => void news.destroy(error),
    );
  try {
    yield* news;
  } finally {
    // Wait for the change to finish, even if the page has been closed.
    await work;
  }
}

export function proposeChange(options: RepoOptions, wording: Wording): Proposing {
  return async (asked, use) => {
    const heard: Warning[] = [];
    const project = await Project.open({ ...options, onWarning: (each) => heard.push(each) });
    const warningsOf = (result: RestoreResult): Warning[] => [
      ...new Map([...heard, ...wording.warnings(result)].map((each) => [each.message, each])).values(),
    ];
    return project.holdingLook(async () => {
      const { action, plan, conflict } = await planAroundConflicts(project, options, asked);
      const { preview } = plan;
      const shown: Preview = {
        ...wording.describe(action.verb, preview),
        action: { ...action, when: action.when && preview.source },
        files: filesOf(preview),
        // The files of an undo go with what it does in git.
        isDivisible: action.verb !== 'undo',
        conflict,
        warnings: warningsOf({
          ...preview,
          blocked: preview.blocked.filter(({ path }) => !conflict?.paths.includes(path) || action.conflictMarkers),
        }),
        isEmpty: isEmptyResult(preview),
        fingerprint: plan.fingerprint ?? shortHash(JSON.stringify(preview)),
      };
      const narrow: Proposal['narrow'] = async (leftOut) => {
        const rest = (leftOut.size > 0 && (await plan.without?.(leftOut))) || plan;
        return async (manner) => {
          // The preview has shown the warnings so far.
          heard.length = 0;
          const result = await rest.apply(manner);
          const marked = filesOf(result).flatMap(({ path, fate }) => (fate === 'mark' ? quoted(path) : []));
          const toSettle = marked.length > 0 ? ` Settle the conflict markers in ${marked.join(', ')}.` : '';
          const isPartial = marked.length + result.blocked.length > 0;
          return { done: wording.outcome(result) + toSettle, isPartial, warnings: warningsOf(result) };
        };
      };
      return use({ shown, narrow, patchOf: plan.patchOf });
    });
  };
}

export function proposeRescue(path: string, vaultDir: string, wording: Wording): Proposing {
  return async (action, use) => {
    const { rescued } = await rescue({ path, vaultDir, dryRun: true });
    const fingerprint = shortHash(
      JSON.stringify(rescued.map(({ to, time, isBeside, written }) => [to, time, isBeside, written])),
    );
    const shown = { ...wording.describeRescue(rescued), action, files: [], warnings: [], fingerprint };
    return use({
      shown: { ...shown, isDivisible: false, isEmpty: rescued.length === 0 },
      narrow: async () => async () => wording.rescued((await rescue({ path, vaultDir })).rescued),
    });
  };
}

/** Where the command would refuse for a conflict, the page offers at once to leave those files. */
async function planAroundConflicts(
  project: Project,
  options: RepoOptions,
  action: Action,
): Promise<{ action: Action; plan: AnyPlan; conflict?: Preview['conflict'] }> {
  const planFor = ({ verb, when, ...rest }: Action): Promise<AnyPlan> =>
    verb === 'undo'
      ? planUndoOf(project, { ...rest, event: when, dryRun: true })
      : (verb === 'revert' ? planRevert : planRestore)(project, { ...options, ...rest, when: when ?? '' });
  const plan = await planFor(action).catch((error: unknown) => {
    if (toFailure(error).code !== 'conflict') throw error;
  });
  if (!plan) return planAroundConflicts(project, options, { ...action, skipConflicts: true });
  if (!action.skipConflicts && !plan.preview.conflicts?.length) return { action, plan };
  const isMarking = action.conflictMarkers && !action.skipConflicts;
  const { preview } = isMarking ? plan : await planFor({ ...action, skipConflicts: false, conflictMarkers: true });
  const { conflicts: paths = [] } = preview;
  if (paths.length === 0) return { action, plan };
  const canMark = filesOf(preview).some(({ fate }) => fate === 'mark');
  const restore =
    isEmptyResult(plan.preview) && !preview.event
      ? await restoreOverConflicts(project, options, preview.source, paths)
      : undefined;
  return { action, plan, conflict: { paths, canMark, restore } };
}

/**
 * The restore that makes the files in conflict as they were before the change. A renamed file gets its old name back.
 */
async function restoreOverConflicts(
  project: Project,
  options: RepoOptions,
  source: string,
  paths: string[],
): Promise<Action> {
  const [, from, when = source] = /^(.+?)\.\.(.+)$/.exec(source) ?? [];
  const { from: since, differences } = await findSelected(project, options, { from, when });
  const gone = only(differences, (path, file) => !!file.from && kindOnDisk(project.repo, path) !== 'file');
  return { verb: 'restore', when: since, paths: [...new Set([...paths, ...pathsOf(gone).map(toText)])] };
}

function filesOf({ removed, written, conflicts }: RestoreResult): PlannedFile[] {
  const marked = new Set(conflicts);
  const planned = (fate: PlannedFile['fate'], paths: string[]): PlannedFile[] => paths.map((path) => ({ path, fate }));
  return [
    ...planned('remove', removed),
    ...planned(
      'mark',
      written.filter((path) => marked.has(path)),
    ),
    ...planned(
      'write',
      written.filter((path) => !marked.has(path)),
    ),
  ];
}
