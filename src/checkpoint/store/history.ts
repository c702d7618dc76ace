// The history notes what no checkpoint records: when the work tree was clean, what each checkpoint left out, and when
// gitbak changed files. A row is added only when there is something new to tell.

import { rmSync } from 'node:fs';
import { isDeepStrictEqual } from 'node:util';
import { isWhole } from '../../git/git-dir.js';
import { readOuterPatterns } from '../../git/ignore-rules.js';
import { keepSettings, withKeptSettings } from '../../git/mirror.js';
import type { RawPath } from '../../git/paths.js';
import { onDisk } from '../../git/paths.js';
import type { Repository } from '../../git/stores.js';
import { statIfPresent } from '../../platform/files.js';
import type { HistoryRow, LeftOut, SeenState } from '../../state/records.js';
import { stateOf } from '../../state/state.js';
import { shortHash } from '../../support/hash.js';
import { pluck } from '../../support/lists.js';
import type { Snapshot } from '../scan/snapshot.js';
import type { CheckpointRef } from './catalog.js';
import { type Checkpoint, isCommitId } from './format.js';

type Row<Kind extends HistoryRow['kind']> = Extract<HistoryRow, { kind: Kind }>;

const MOST_PATHS = 1000;

/** Oldest first. */
export function rowsOf<Kind extends HistoryRow['kind']>(repo: Repository, ...kinds: Kind[]): Row<Kind>[] {
  const rows = [...stateOf(repo).history.read(), ...rowsOfOldFormat(repo)];
  return rows.filter((row): row is Row<Kind> => kinds.includes(row.kind as Kind));
}

export function leftOutByKey(repo: Repository): Map<string, LeftOut> {
  return new Map(rowsOf(repo, 'left-out').map((row) => [row.key, row]));
}

/** The caller holds the work lock, or is a checkpoint that could not wait for it. */
export async function addRows(repo: Repository, rows: readonly HistoryRow[]): Promise<void> {
  const { history, oldSeen } = stateOf(repo);
  await history.append([...rowsOfOldFormat(repo), ...rows]);
  oldSeen.remove();
}

/** Call after a checkpoint of the snapshot was made. */
export function noteCheckpoint(repo: Repository, snapshot: Snapshot, { session, number }: Checkpoint): Promise<void> {
  return noteWithLeftOut(repo, snapshot, false, (leftOut) => {
    const isAsBefore = rowsOf(repo, 'saved').findLast((span) => span.session === session)?.leftOut === leftOut;
    return isAsBefore && !presentState(repo) ? undefined : { kind: 'saved', session, from: number, leftOut };
  });
}

/** Call after a look that needed no checkpoint, because the files are those of HEAD, or of the checkpoint `held`. */
export function noteUnchanged(
  repo: Repository,
  snapshot: Snapshot,
  held: Checkpoint | undefined,
  time: number,
): Promise<void> {
  const { tree, head, headTree, nested } = snapshot;
  const isClean = tree.oid === headTree && head.commit !== held?.commit && nested.every(({ id }) => isCommitId(id));
  return noteWithLeftOut(repo, snapshot, true, (leftOut) => {
    const row = { kind: 'seen', ...head, ...(held && { checkpoint: held.id }), isClean, leftOut, time } as const;
    const last = presentState(repo);
    return (last ? isDeepStrictEqual({ ...last, time }, row) : held && !isClean) ? undefined : row;
  });
}

/** What the last look saw, unless it took a checkpoint. */
export function presentState(repo: Repository): SeenState | undefined {
  const last = rowsOf(repo, 'saved', 'seen').at(-1);
  return last?.kind === 'seen' ? last : undefined;
}

/** What was skipped at the last look, which may have taken no checkpoint after `newest`. */
export function skippedAtLast(repo: Repository, newest: Checkpoint | undefined): RawPath[] {
  const state = presentState(repo);
  return (state ? joinLeftOut(repo, [state.leftOut]) : newest && leftOutAt(repo, newest))?.skipped ?? [];
}

export function leftOutAt(repo: Repository, { session, number }: Checkpoint): LeftOut {
  const span = rowsOf(repo, 'saved').findLast((each) => each.session === session && each.from <= number);
  return joinLeftOut(repo, span ? [span.leftOut] : []);
}

/**
 * What was left out whenever the work tree was clean at this commit, before `until`. The private files and the
 * repositories inside are as they were at `time`, or last.
 */
export function leftOutAtCommit(
  repo: Repository,
  commit: string | null,
  { time, until = Number.POSITIVE_INFINITY }: { time?: number; until?: number },
): LeftOut {
  const states = rowsOf(repo, 'seen').filter((state) => state.isClean && state.commit === commit && state.time < until);
  const then = states.findLast((state) => state.time <= (time ?? state.time)) ?? states[0];
  if (then) return joinLeftOut(repo, pluck([...states, then], 'leftOut'));
  // If the work tree was never seen clean at this commit, count all that was ever skipped or ignored.
  const { skipped, patterns } = joinLeftOut(repo, pluck(rowsOf(repo, 'left-out'), 'key'));
  return { skipped, patterns };
}

/** The permissions that each private file was last seen with. */
export function privatePermissions(repo: Repository): Map<RawPath, number> {
  const byKey = leftOutByKey(repo);
  const keys = new Set(pluck(rowsOf(repo, 'saved', 'seen'), 'leftOut').reverse());
  return new Map([...keys].reverse().flatMap((key) => byKey.get(key)?.permissions ?? []));
}

/**
 * Drops the rows about checkpoints that are gone, and clean states from before `since`. The caller holds the work lock.
 */
export function thinHistory(repo: Repository, kept: readonly CheckpointRef[], since: number): void {
  const { history } = stateOf(repo);
  const [rows, ids] = [history.read(), new Set(pluck(kept, 'id'))];
  const spans = rows.filter((row) => row.kind === 'saved');
  const lasts = [
    rows.findLast(({ kind }) => kind === 'saved' || kind === 'seen'),
    rows.findLast(({ kind }) => kind === 'change'),
  ];
  const isNeeded = (row: HistoryRow): boolean => {
    if (row.kind === 'seen') return row.checkpoint && !row.isClean ? ids.has(row.checkpoint) : row.time >= since;
    if (row.kind === 'change') return ids.has(row.before);
    if (row.kind !== 'saved') return false;
    const end = spans.find(({ session, from }) => session === row.session && from > row.from)?.from;
    return kept.some(
      ({ session, number }) => session === row.session && number >= row.from && number < (end ?? number + 1),
    );
  };
  const needed = new Set(rows.filter((row) => lasts.includes(row) || isNeeded(row)));
  const named = new Set([...needed].map((row) => ('leftOut' in row ? row.leftOut : 'batch' in row && row.batch)));
  const left = rows.filter(
    (row) => needed.has(row) || named.has(row.kind === 'left-out' ? row.key : row.kind === 'ended' ? row.batch : ''),
  );
  if (left.length === rows.length) return;
  // Remove the vault's copy first: a history that is shorter than the vault's copy counts as lost.
  const vault = repo.workTreeId === '.' && repo.vault && isWhole(repo.vault) ? repo.vault : undefined;
  if (vault) rmSync(stateOf(withKeptSettings(vault)).history.path, { force: true });
  history.replace(left);
  if (vault) keepSettings(repo, vault, [history.path]);
}

/**
 * The skipped paths and ignore patterns of all these rows, with the nested states and the private tree of the last row.
 */
function joinLeftOut(repo: Repository, keys: readonly string[]): LeftOut {
  const byKey = leftOutByKey(repo);
  const found = [...new Set(keys)].flatMap((key) => byKey.get(key) ?? []);
  const { nested, privateTree } = byKey.get(keys.at(-1) ?? '') ?? {};
  return {
    skipped: found.flatMap(({ skipped }) => skipped),
    patterns: found.flatMap(({ patterns }) => patterns),
    nested,
    privateTree,
  };
}

async function noteWithLeftOut(
  repo: Repository,
  { skips, config, nested, private: privateFiles }: Snapshot,
  lacksCheckpoint: boolean,
  rowFor: (leftOut: string) => HistoryRow | undefined,
): Promise<void> {
  try {
    const leftOut = {
      skipped: [...skips.keys()].sort().slice(0, MOST_PATHS),
      patterns: readOuterPatterns(repo, config),
      ...(privateFiles?.entries.size && { permissions: permissionsOf(repo, [...privateFiles.entries.keys()]) }),
      ...(lacksCheckpoint && nested.length > 0 && { nested }),
      ...(lacksCheckpoint && privateFiles?.entries.size && { privateTree: privateFiles.tree.oid }),
    };
    const key = shortHash(JSON.stringify(leftOut));
    const row = rowFor(key);
    const isKnown = rowsOf(repo, 'left-out').some((each) => each.key === key);
    if (row) await addRows(repo, isKnown ? [row] : [{ kind: 'left-out', key, ...leftOut }, row]);
  } catch {
    // The work is saved all the same, and the next look tries again.
  }
}

function permissionsOf({ root }: Repository, paths: RawPath[]): [RawPath, number][] {
  const first = paths.sort().slice(0, MOST_PATHS);
  return first.map((path) => [path, Number(statIfPresent(onDisk(root, path))?.mode ?? 0o600) & 0o777]);
}

/**
 * The rows from the state file of 0.2.0. They count as the newest, since a session of 0.2.0 may still be writing that
 * file.
 */
function rowsOfOldFormat(repo: Repository): HistoryRow[] {
  const seen = stateOf(repo).oldSeen.read();
  if (!seen) return [];
  const saved = seen.spans.map((span) => ({ kind: 'saved', ...span }) as const);
  const states = seen.states.map((state) => ({ kind: 'seen', isClean: !state.checkpoint, ...state }) as const);
  return [
    ...Object.entries(seen.leftOut).map(([key, leftOut]) => ({ kind: 'left-out', key, ...leftOut }) as const),
    ...(seen.isSavedSince ? [...states, ...saved] : [...saved, ...states]),
  ];
}
