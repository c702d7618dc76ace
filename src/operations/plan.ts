import { isDeepStrictEqual } from 'node:util';
import { Project, type RepoOptions } from '../project/project.js';
import { GitbakError } from '../support/errors.js';

export interface UndoOptions extends RepoOptions {
  /** Only tell what would be done. */
  dryRun?: boolean;
}

/** Without either option, a conflict with later edits rejects, and nothing is changed. */
export interface ConflictOptions {
  /** On a conflict, write git's markers into the file. */
  conflictMarkers?: boolean;
  /** On a conflict, leave that file as it is, and change the rest. It wins over `conflictMarkers`. */
  skipConflicts?: boolean;
}

/** What an operation will do. The command and the page show it, ask, and then apply that same plan. */
export interface Plan<Result> {
  preview: Result;
  /** Does no more than the preview showed. It rejects with `Outdated`, having changed nothing, if it cannot do that. */
  apply(manner?: ApplyOptions): Promise<Result>;
}

export interface ApplyOptions {
  /** Leave the files that have changed since the preview, and do the rest. */
  leavesChanged?: boolean;
  signal?: AbortSignal;
  /** A change of files first saves them, and then writes. */
  onStage?(stage: 'saving' | 'writing'): void;
}

export class Outdated extends GitbakError {
  constructor(what: string) {
    super('refused', `${what} changed since the preview, so nothing was done`, { hint: 'run it again' });
  }
}

// A file that is written all the time must not hold up the others for ever.
const MOST_PLANS = 3;

/** Makes a plan, and applies it if `isAgreed`. If the plan has become outdated by then, it plans and asks again. */
export async function carryOut<Result>(
  makePlan: (earlier?: Result) => Promise<Plan<Result>>,
  isAgreed: (preview: Result, outdated?: Outdated) => boolean | Promise<boolean>,
  apply: (plan: Plan<Result>, manner: ApplyOptions) => Promise<Result> = (plan, manner) => plan.apply(manner),
): Promise<Result> {
  let [earlier, outdated]: [Result?, Outdated?] = [];
  for (let count = 1; ; count++) {
    const plan: Plan<Result> = await makePlan(earlier);
    if (!(await isAgreed(plan.preview, outdated))) return plan.preview;
    try {
      return await apply(plan, { leavesChanged: count >= MOST_PLANS });
    } catch (error) {
      if (!(error instanceof Outdated) || count >= MOST_PLANS) throw error;
      [earlier, outdated] = [plan.preview, error];
    }
  }
}

/** For the library, where nobody is asked. */
export async function planAndApply<Options extends RepoOptions & { dryRun?: boolean }, Result>(
  options: Options,
  makePlan: (project: Project, options: Options) => Promise<Plan<Result>>,
): Promise<Result> {
  const project = await Project.open(options);
  if (!options.dryRun) await project.mend();
  return carryOut(
    () => makePlan(project, options),
    () => !options.dryRun,
  );
}

/**
 * For an operation that plans under its lock, so that its preview is a dry run. `run` gets no preview for a dry run,
 * and the agreed preview for the real run. If `run` cannot keep to a preview, give a `gist`: `apply` then repeats the
 * dry run, and rejects if the gist has changed.
 */
export async function planByDryRun<Result>(
  run: (preview?: Result, signal?: AbortSignal) => Promise<Result>,
  gist?: (preview: Result) => unknown,
): Promise<Plan<Result>> {
  const preview = await run();
  return {
    preview,
    async apply(options?: ApplyOptions): Promise<Result> {
      if (gist && !isDeepStrictEqual(gist(await run()), gist(preview))) throw new Outdated('what this would do has');
      return run(preview, options?.signal);
    },
  };
}
