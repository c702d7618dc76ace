// Notes what no checkpoint records: when the work tree was clean, and what each checkpoint left out.

import { isDeepStrictEqual } from 'node:util';
import { readOuterPatterns } from '../../git/ignore-rules.js';
import type { RawPath } from '../../git/paths.js';
import type { Repository } from '../../git/repository.js';
import type { LeftOut, Seen, SeenState } from '../../state/records.js';
import { stateOf } from '../../state/state.js';
import { shortHash } from '../../support/hash.js';
import type { Snapshot } from '../scan/snapshotter.js';
import type { Checkpoint } from './format.js';
import { isCommitId } from './format.js';

const MOST_STATES = 1000;
const MOST_SPANS = 200;
const MOST_PATHS = 1000;

/** Call after a checkpoint of the snapshot was made. */
export function noteCheckpoint(repo: Repository, snapshot: Snapshot, { session, number }: Checkpoint): Promise<void> {
  return note(repo, { ...snapshot, nested: [], private: undefined }, (seen, leftOut) => {
    const isAsBefore = seen.spans.findLast((span) => span.session === session)?.leftOut === leftOut;
    if (isAsBefore && seen.isSavedSince) return undefined;
    return { isSavedSince: true, spans: isAsBefore ? seen.spans : [...seen.spans, { session, from: number, leftOut }] };
  });
}

/** Call after a look that needed no checkpoint, because the files are those of HEAD, or of the `last` one. */
export function noteUnchanged(
  repo: Repository,
  snapshot: Snapshot,
  last: Checkpoint | undefined,
  time: number,
): Promise<void> {
  const { tree, head, headTree } = snapshot;
  const isClean = tree.oid === headTree && snapshot.nested.every(({ id }) => isCommitId(id));
  const checkpoint = !isClean || head.commit === last?.commit ? last?.id : undefined;
  return note(repo, snapshot, ({ states, isSavedSince }, leftOut) => {
    const state = { ...head, ...(checkpoint && { checkpoint }), leftOut, time };
    const isKnown = isSavedSince ? !!checkpoint : isDeepStrictEqual({ ...states.at(-1), time }, state);
    return isKnown ? undefined : { isSavedSince: false, states: [...states, state] };
  });
}

/** The last state, unless a checkpoint has followed it. */
export function presentState(repo: Repository): SeenState | undefined {
  const seen = stateOf(repo).seen.read();
  return seen?.isSavedSince ? undefined : seen?.states.at(-1);
}

/** What was skipped at the last look, which may have taken no checkpoint after `newest`. */
export function skippedAtLast(repo: Repository, newest: Checkpoint | undefined): RawPath[] {
  const state = presentState(repo);
  const leftOut = state ? stateOf(repo).seen.read()?.leftOut[state.leftOut] : newest && leftOutAt(repo, newest);
  return leftOut?.skipped ?? [];
}

/** Oldest first. */
export function seenStates(repo: Repository): SeenState[] {
  return stateOf(repo).seen.read()?.states ?? [];
}

/** What was skipped or ignored at a checkpoint, or whenever the work tree was clean at its commit. */
export function leftOutAt(repo: Repository, { session, number, commit }: Checkpoint): LeftOut {
  const { spans = [], states = [], leftOut = {} } = stateOf(repo).seen.read() ?? {};
  const notes = session
    ? spans.filter((span) => span.session === session && span.from <= number).slice(-1)
    : states.filter((state) => !state.checkpoint && (state.commit ?? '') === commit);
  // A commit that was never seen clean may have had any of them.
  const keys = session || notes.length > 0 ? notes.map((each) => each.leftOut) : Object.keys(leftOut);
  const found = [...new Set(keys)].flatMap((key) => leftOut[key] ?? []);
  return {
    ...leftOut[notes.at(-1)?.leftOut ?? ''],
    skipped: found.flatMap(({ skipped }) => skipped),
    patterns: found.flatMap(({ patterns }) => patterns),
  };
}

async function note(
  repo: Repository,
  { skips, config, nested, private: privateFiles }: Snapshot,
  change: (seen: Seen, leftOut: string) => Partial<Seen> | undefined,
): Promise<void> {
  const file = stateOf(repo).seen;
  try {
    const present = {
      skipped: [...skips.keys()].sort().slice(0, MOST_PATHS),
      patterns: readOuterPatterns(repo, config),
      ...(nested.length > 0 && { nested }),
      ...(privateFiles?.entries.size && { privateTree: privateFiles.tree.oid }),
    };
    const key = shortHash(JSON.stringify(present));
    const seen = file.read() ?? { states: [], isSavedSince: false, spans: [], leftOut: {} };
    const changed = change(seen, key);
    if (!changed) return;
    const next = { ...seen, ...changed };
    const [states, spans] = [next.states.slice(-MOST_STATES), next.spans.slice(-MOST_SPANS)];
    const used = new Set([...states, ...spans].map(({ leftOut }) => leftOut));
    const leftOut = Object.entries({ ...seen.leftOut, [key]: present }).filter(([each]) => used.has(each));
    await file.update(() => ({ ...next, states, spans, leftOut: Object.fromEntries(leftOut) }));
  } catch {
    // The work is saved all the same, and the next look tries again.
  }
}
