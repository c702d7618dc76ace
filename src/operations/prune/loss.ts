// Tells after which checkpoints uncommitted work was deleted or thrown away. In doubt it says yes: that only keeps one more.

import { HISTORY_SEARCHED } from '../../checkpoint/store/catalog.js';
import type { Checkpoint } from '../../checkpoint/store/format.js';
import { recognize } from '../../checkpoint/store/format.js';
import { seenStates } from '../../checkpoint/store/seen.js';
import { diffCommits } from '../../git/diff.js';
import { SUBMODULE } from '../../git/entry.js';
import { readCommits, walkHistory } from '../../git/history.js';
import { describeObjects } from '../../git/objects.js';
import type { Repository } from '../../git/repository.js';
import { inBatches } from '../../support/async.js';
import { toFailure } from '../../support/errors.js';

/** A checkpoint, and the next one in its work tree. */
export interface Succession {
  earlier: Checkpoint;
  later: Checkpoint;
}

const PAIRS_AT_A_TIME = 100;
// A file that loses half its bytes, and at least this many, counts as overwritten.
const LEAST_SHRINKAGE = 200;

/** The ids of the `earlier` checkpoints that hold work which the `later` ones have lost. Give the newest first. */
export async function findLosses(repo: Repository, successions: readonly Succession[]): Promise<Set<string>> {
  const bases = new Map<string | null, string | null>([[null, null]]);
  const cleanTimes = seenStates(repo).flatMap(({ time, checkpoint }) => (checkpoint ? [] : time));
  const lost = new Set<string>();
  for (const batch of inBatches(successions, PAIRS_AT_A_TIME)) {
    const found = await lossesAmong(repo, batch, bases, cleanTimes).catch((error: unknown) => {
      if (toFailure(error).kind !== 'git') throw error;
      return batch;
    });
    for (const { earlier } of found) lost.add(earlier.id);
  }
  return lost;
}

async function lossesAmong(
  repo: Repository,
  successions: readonly Succession[],
  bases: Map<string | null, string | null>,
  cleanTimes: readonly number[],
): Promise<Succession[]> {
  await findUserCommits(
    repo,
    successions.map(({ earlier }) => earlier.parent),
    bases,
  );
  const diffs = await diffCommits(
    repo,
    successions.map(({ earlier, later }) => ({ commit: later.commit, before: earlier.commit })),
  );
  const replaced = diffs.map((diff) => {
    const stillThere = new Set(diff.map(({ to }) => to?.oid));
    return diff.filter(({ from }) => from && from.mode !== SUBMODULE && !stillThere.has(from.oid));
  });
  const commitsOf = ({ earlier, later }: Succession): (string | null)[] => [
    bases.get(earlier.parent) ?? null,
    earlier.parent,
    later.parent,
  ];
  const names = successions.flatMap((succession, index) =>
    (replaced[index] ?? []).flatMap(({ path, from, to }) => [
      from?.oid,
      to?.oid,
      ...commitsOf(succession).map((commit) => commit && `${commit}:${path}`),
    ]),
  );
  const asked = [...new Set(names)].filter((name): name is string => !!name && !/[\r\n]/.test(name));
  const objects = new Map((await describeObjects(repo, asked)).map((object, index) => [asked[index], object]));

  return successions.filter((succession, index) => {
    const { earlier, later } = succession;
    const wasClean = cleanTimes.some((time) => time > Date.parse(earlier.time) && time < Date.parse(later.time));
    const hasHeadMoved = later.parent !== earlier.commit && (later.parent !== earlier.parent || wasClean);
    return replaced[index]?.some(({ path, from, to }) => {
      const [committed, inParent, inNextParent] = commitsOf(succession).map(
        (commit) => objects.get(`${commit}:${path}`)?.oid,
      );
      if (from?.oid === committed) return false;
      if (hasHeadMoved) return from?.oid !== inNextParent;
      if (!to || to.oid === committed || to.oid === inParent) return true;
      const [before = 0, after = 0] = [from?.oid, to.oid].map((oid) => objects.get(oid)?.size);
      return after === 0 || before - after >= Math.max(LEAST_SHRINKAGE, before / 2);
    });
  });
}

/** Notes, for each commit, the nearest along its first parents that is no checkpoint. */
async function findUserCommits(
  repo: Repository,
  oids: readonly (string | null)[],
  bases: Map<string | null, string | null>,
): Promise<void> {
  const unknown = [...new Set(oids)].filter((oid): oid is string => !bases.has(oid));
  for (const start of await readCommits(repo, unknown)) {
    if (!start || bases.has(start.oid)) continue;
    const passed: string[] = [];
    let base: string | null = null;
    for await (const commit of recognize(start) ? walkHistory(repo, start.oid, { depth: HISTORY_SEARCHED }) : [start]) {
      passed.push(commit.oid);
      base = bases.get(commit.oid) ?? (recognize(commit) ? null : commit.oid);
      if (base) break;
    }
    for (const oid of passed) bases.set(oid, base);
  }
}
