import { Outdated, type Plan } from '../../operations/plan.js';
import type { RestoreResult } from '../../operations/restore/file-plan.js';
import { planRestore } from '../../operations/restore/restore.js';
import { planRevert } from '../../operations/restore/revert.js';
import { planUndo } from '../../operations/undo/undo.js';
import { Project, type RepoOptions } from '../../project/project.js';
import { usageError, type Warning } from '../../support/errors.js';
import type { Action, Outcome, Preview } from '../protocol.js';

/** The command's own words, so that the page says just what it does. */
export interface Wording {
  preview(verb: Action['verb'], plan: RestoreResult): string[];
  warnings(result: RestoreResult): Warning[];
  outcome(result: RestoreResult): string;
}

/** Takes only the fields that are meant, so that a request cannot reach any other option. */
export function readAction(body: unknown): Action {
  const { verb, when, paths = [], conflictMarkers } = (body ?? {}) as Record<string, unknown>;
  const arePaths = Array.isArray(paths) && paths.every((path) => typeof path === 'string');
  if (verb === 'undo') return { verb };
  if ((verb === 'restore' || verb === 'revert') && typeof when === 'string' && arePaths)
    return { verb, when, paths, conflictMarkers: conflictMarkers === true };
  throw usageError('the request is no restore, revert or undo');
}

export async function preview(options: RepoOptions, action: Action, wording: Wording): Promise<Preview> {
  return (await propose(options, action, wording)).shown;
}

/** The server keeps no plan. It makes it again, and applies it if it is the one that was shown. */
export async function apply(
  options: RepoOptions,
  action: Action,
  fingerprint: string,
  wording: Wording,
): Promise<Outcome> {
  const { plan, shown, warningsOf } = await propose(options, action, wording);
  if (shown.fingerprint !== fingerprint) return { again: shown };
  try {
    const result = await plan.apply();
    return { done: wording.outcome(result), warnings: warningsOf(result) };
  } catch (error) {
    if (!(error instanceof Outdated)) throw error;
    return { again: await preview(options, shown.action, wording) };
  }
}

async function propose(
  options: RepoOptions,
  action: Action,
  wording: Wording,
): Promise<{ plan: Plan<RestoreResult>; shown: Preview; warningsOf(result: RestoreResult): Warning[] }> {
  const { verb, when = '', paths, conflictMarkers } = action;
  const heard: Warning[] = [];
  const request = { ...options, when, paths, conflictMarkers, onWarning: (each: Warning) => heard.push(each) };
  const plan = await { restore: planRestore, revert: planRevert, undo: planUndo }[verb](
    await Project.open(request),
    request,
  );
  const warningsOf = (result: RestoreResult): Warning[] => [
    ...new Map([...heard, ...wording.warnings(result)].map((each) => [each.message, each])).values(),
  ];
  const { preview, fingerprint } = plan;
  const isEmpty = preview.written.length + preview.removed.length === 0;
  const lines = wording.preview(verb, preview);
  return {
    plan,
    warningsOf,
    shown: { action: { ...action, when: preview.source }, lines, warnings: warningsOf(preview), isEmpty, fingerprint },
  };
}
