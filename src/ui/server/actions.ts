import { join } from 'node:path';
import { restore } from '../../operations/restore/restore.js';
import { revert } from '../../operations/restore/revert.js';
import type { RestoreResult } from '../../operations/restore/run.js';
import { undo } from '../../operations/restore/undo.js';
import { stampOf } from '../../platform/files.js';
import type { RepoOptions } from '../../project/project.js';
import type { Warning } from '../../support/errors.js';
import { GitbakError } from '../../support/errors.js';
import { shortHash } from '../../support/hash.js';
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
  throw new GitbakError('usage', 'the request is no restore, revert or undo');
}

export async function preview(options: RepoOptions, action: Action, wording: Wording): Promise<Preview> {
  return (await plan(options, action, wording)).shown;
}

export async function apply(
  options: RepoOptions,
  action: Action,
  fingerprint: string,
  wording: Wording,
): Promise<Outcome> {
  const { shown, stamps } = await plan(options, action, wording);
  if (shown.fingerprint !== fingerprint) return { again: shown };
  const changed = new GitbakError('refused', 'its files changed since the preview');
  // The real run plans anew, and a file may be written in between.
  const beforeChange = (paths: string[]): void => {
    if (paths.some((path) => stamps.get(path) !== stampOf(path))) throw changed;
  };
  try {
    const { result, warnings } = await act({ ...options, beforeChange }, shown.action, false, wording);
    return { done: wording.outcome(result), warnings };
  } catch (error) {
    if (error !== changed) throw error;
    return { again: await preview(options, shown.action, wording) };
  }
}

async function plan(
  options: RepoOptions,
  action: Action,
  wording: Wording,
): Promise<{ shown: Preview; stamps: Map<string, string> }> {
  const { result, warnings } = await act(options, action, true, wording);
  const { source, written, removed, blocked, commits } = result;
  const paths = [...written, ...removed].map((path) => join(options.repoPath, path));
  const stamps = new Map(paths.map((path) => [path, stampOf(path)]));
  const fingerprint = shortHash(JSON.stringify([action.verb, source, written, blocked, commits, [...stamps]]));
  const lines = wording.preview(action.verb, result);
  return {
    shown: { action: { ...action, when: source }, lines, warnings, isEmpty: paths.length === 0, fingerprint },
    stamps,
  };
}

async function act(
  repo: RepoOptions,
  { verb, when = '', paths, conflictMarkers }: Action,
  dryRun: boolean,
  wording: Wording,
): Promise<{ result: RestoreResult; warnings: Warning[] }> {
  const warnings: Warning[] = [];
  const options = { ...repo, when, paths, conflictMarkers, dryRun, onWarning: (each: Warning) => warnings.push(each) };
  const result = await { restore, revert, undo }[verb](options);
  const all = new Map([...warnings, ...wording.warnings(result)].map((each) => [each.message, each]));
  return { result, warnings: [...all.values()] };
}
