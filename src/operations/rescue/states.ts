// The states that the files of a lost project went through, from its checkpoints and its history.

import { join } from 'node:path';
import type { Catalog } from '../../checkpoint/store/catalog.js';
import type { Checkpoint } from '../../checkpoint/store/format.js';
import { checkpointId, commitId, spellingsOfId } from '../../checkpoint/store/format.js';
import { leftOutAt, leftOutByKey, rowsOf } from '../../checkpoint/store/history.js';
import { withKeptSettings } from '../../git/mirror.js';
import { Trees } from '../../git/objects/tree.js';
import type { Repository, Vault } from '../../git/stores.js';
import { pathWithin } from '../../platform/paths.js';
import { shellWord } from '../../platform/shell.js';
import type { SeenState, VaultRecord } from '../../state/records.js';
import { usageError } from '../../support/errors.js';
import { pluck } from '../../support/lists.js';
import { quoted, someOf } from '../../support/text.js';
import { parseTime } from '../../timeline/time.js';

const MOST_NAMED = 10;

/** The main work tree at one moment. */
export interface PastState {
  /** A WHEN: a checkpoint's id, or `commit:<hash>` if it was clean. */
  id: string;
  time: number;
  tree: string;
  privateTree: string;
  /** HEAD before it was saved, and after. */
  heads: (string | null)[];
  /** How many ignore patterns came from outside the work tree. */
  patterns: number;
  /** The paths of the repositories inside. */
  nested: string[];
  /** Absent if it took no checkpoint of its own. */
  checkpoint?: Checkpoint;
}

/** At least one state, newest first. `timeline` has the work tree's checkpoints, also newest first. */
export async function statesOf(
  vault: Vault,
  record: VaultRecord,
  catalog: Catalog,
  timeline: readonly Checkpoint[],
): Promise<PastState[]> {
  const [kept, trees] = [withKeptSettings(vault), new Trees(vault)];
  const privates = new Map((await catalog.treesOf(timeline)).slice(timeline.length).map(({ id, tree }) => [id, tree]));
  const seenBefore = seenBeforeEach(kept, timeline);
  const states: PastState[] = [];
  const leftOuts = leftOutByKey(kept);
  const addClean = async (commit: string | null, time: number, leftOut = ''): Promise<void> => {
    const tree = await trees.ofCommit(commit).catch(() => undefined);
    const { privateTree = trees.empty, patterns = 0 } = states.at(-1) ?? {};
    const nested = pluck(leftOuts.get(leftOut)?.nested ?? [], 'path');
    if (tree) states.push({ id: commitId(commit), time, tree, privateTree, heads: [commit], patterns, nested });
  };
  for (const checkpoint of [...timeline.toReversed(), undefined]) {
    for (const { isClean, commit, time, checkpoint: id, leftOut } of seenBefore.get(checkpoint?.id) ?? []) {
      const held = states.find((state) => state.id === id);
      if (isClean) await addClean(commit, time, leftOut);
      else if (held) states.push({ ...held, time, heads: [commit], checkpoint: undefined });
    }
    if (!checkpoint) break;
    const { id, tree, commit, time } = checkpoint;
    // Once the branch's file has gone, git shows no commit, or an older one.
    const parent = Date.parse(time) >= (record.headLostAfter ?? Infinity) ? record.head.commit : checkpoint.parent;
    states.push({
      id,
      time: Date.parse(time),
      tree,
      privateTree: privates.get(id) ?? trees.empty,
      heads: [parent, commit],
      patterns: leftOutAt(kept, checkpoint).patterns.length,
      nested: pluck(checkpoint.nested ?? [], 'path'),
      checkpoint,
    });
  }
  if (states.length === 0 || (record.isClean && states.at(-1)?.id !== commitId(record.head.commit)))
    await addClean(record.head.commit, record.updatedAt);
  if (states.length === 0) await addClean(null, record.updatedAt);
  return states.reverse();
}

/** The looks that took no checkpoint, oldest first, by the id of the checkpoint that came next. */
function seenBeforeEach(kept: Repository, timeline: readonly Checkpoint[]): Map<string | undefined, SeenState[]> {
  const before = new Map<string | undefined, SeenState[]>();
  let next: string | undefined;
  for (const row of rowsOf(kept, 'saved', 'seen').reverse()) {
    if (row.kind === 'saved') next = checkpointId(row.session, row.from);
    else {
      // The vault's copy of the history ends where the clone was damaged.
      const id = next ?? timeline.findLast(({ time }) => Date.parse(time) > row.time)?.id;
      before.set(id, [row, ...(before.get(id) ?? [])]);
    }
  }
  return before;
}

/** The newest state that an id, a number, a label or a time means. */
function chooseState(states: readonly PastState[], when: string): PastState | undefined {
  const session = states.find(({ checkpoint }) => checkpoint)?.checkpoint?.session;
  const ids = [when, ...spellingsOfId(when), `${session}/${when.replace(/^#/, '')}`];
  const named = states.find(({ id, checkpoint }) => ids.includes(id) || checkpoint?.label === when);
  const until = named ? undefined : parseTime(when, Date.now())?.last;
  return named ?? states.find(({ time }) => until !== undefined && time <= until);
}

/**
 * A repository inside follows the state of the repository around it. `chosen` has the states so far, by their folders.
 */
export function chooseMoment(
  states: readonly PastState[],
  when: string,
  root: string,
  chosen: Map<string, PastState>,
): PastState | undefined {
  const [folder, outer] = [...chosen].findLast(([each]) => each !== root && pathWithin(each, root)) ?? [];
  const named = outer?.checkpoint?.nested?.find(({ path }) => join(folder ?? '', path) === root)?.id;
  const state = outer
    ? (states.find(({ id }) => id === named) ?? states.find(({ time }) => time <= outer.time))
    : chooseState(states, when);
  if (state && !chosen.has(root)) chosen.set(root, state);
  if (state || chosen.size > 0) return state;
  throw usageError(
    `${quoted(when)} is not a moment that the vault has`,
    `name a checkpoint or a time, such as: ${someOf([...new Set(pluck(states, 'id'))].map(shellWord), MOST_NAMED)}`,
  );
}
