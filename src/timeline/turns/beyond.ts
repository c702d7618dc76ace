// What a turn did that this work tree's checkpoints do not hold.

import { matcherOf } from '../../git/ignore-rules.js';
import { findIgnored } from '../../git/index/status.js';
import { isWithin, toRawPath, toText } from '../../git/paths.js';
import type { Repository } from '../../git/stores.js';
import { pathWithin } from '../../platform/paths.js';
import type { Project } from '../../project/project.js';
import { pathsOf } from '../change.js';
import { PRESENT } from '../timeline.js';
import { destroyedSinceLastHook, partIn } from './record.js';
import { owns } from './spans.js';
import type { TurnStep } from './steps.js';
import type { Turn } from './turns.js';
import { turnId } from './turns.js';

export interface Unsaved {
  path: string;
  detail: string;
  /** `--private` would save it. */
  isIgnored: boolean;
}

/** For each turn, the files that it touched and that no checkpoint holds. */
export async function findUnsaved(
  project: Project,
  turns: readonly Turn[],
  steps: readonly (TurnStep[] | undefined)[],
): Promise<Unsaved[][]> {
  const { repo, settings } = project;
  const named = turns.map((turn, index) => namedAndUnchanged(repo, turn, steps[index] ?? []));
  const ignored = await findIgnored(repo, [...new Set(named.flat())].map(toRawPath));
  const isPrivate = (path: string): boolean => !!settings.private?.length && matcherOf(settings.private).ignores(path);
  return turns.map((turn, index) => {
    const found = new Map<string, Unsaved>();
    const add = (path: string, detail: string, isIgnored = false): unknown =>
      found.set(path, { path, detail, isIgnored });
    const skipped = skippedIn(turn);
    for (const path of named[index] ?? []) {
      if (skipped.some((each) => isWithin(path, each))) add(path, 'skipped');
      else if (ignored?.has(toRawPath(path)) && !isPrivate(path)) add(path, 'ignored', true);
    }
    for (const path of turn.marks.flatMap(({ outside = [] }) => outside))
      add(path, 'in no work tree that gitbak saves');
    const last = turn.spans.at(-1);
    const live = last?.to.state === PRESENT ? destroyedSinceLastHook(repo).filter(({ path }) => owns(last, path)) : [];
    for (const { path, how } of [...turn.destroyed, ...live])
      add(path, `${turn.start.skipped?.includes(path) ? 'skipped' : 'ignored'}, ${how}`, true);
    return [...found.values()];
  });
}

/** The paths that were skipped when one of the turn's tools began. A change to such a path may be anyone's. */
export function skippedIn({ marks }: Turn): string[] {
  return [...new Set(marks.flatMap(({ kind, skipped }) => (kind === 'before' && skipped) || []))];
}

/** The turn's parts in other clones, apart from the repositories inside whose changes are among the steps. */
export async function findOtherParts(
  project: Project,
  turn: Turn,
  steps: readonly TurnStep[],
): Promise<{ root: string; id: string | null }[]> {
  const covered = steps.flatMap(({ all }) => all.map(({ ends }) => ends[1].timeline.repo.root));
  const parts = [];
  for (const root of othersOf(turn).filter((each) => !covered.includes(each))) {
    const part = await partIn(project, root, turn.key);
    if (!part?.isSameClone) parts.push({ root, id: part ? turnId(part) : null });
  }
  return parts;
}

function othersOf({ marks }: Turn): string[] {
  return [...new Set(marks.flatMap(({ others = [] }) => others))];
}

/** The paths of this repository that the turn's tools named, and of which no checkpoint shows a change. */
function namedAndUnchanged({ root }: Repository, turn: Turn, steps: readonly TurnStep[]): string[] {
  const changed = new Set(steps.flatMap(({ all }) => pathsOf(all).map(toText)));
  const inside = othersOf(turn).flatMap((other) => pathWithin(root, other) || []);
  return [...new Set(turn.marks.flatMap(({ paths = [] }) => paths))].filter(
    (path) => !changed.has(path) && !inside.some((folder) => isWithin(path, folder)),
  );
}
