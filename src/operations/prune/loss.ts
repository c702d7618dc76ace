// Tells after which checkpoints uncommitted work was deleted or thrown away. In doubt it says yes: that only keeps one more.

import type { Catalog } from '../../checkpoint/store/catalog.js';
import { HISTORY_SEARCHED } from '../../checkpoint/store/catalog.js';
import type { Checkpoint } from '../../checkpoint/store/format.js';
import { commitId, isCommitId, recognize } from '../../checkpoint/store/format.js';
import { seenStates } from '../../checkpoint/store/seen.js';
import { diffCommits } from '../../git/diff.js';
import { readCommits, walkHistory } from '../../git/history.js';
import { SUBMODULE } from '../../git/objects/entry.js';
import { describeObjects, readSmallBlobs } from '../../git/objects/objects.js';
import { readReflog } from '../../git/refs/reflog.js';
import type { Repository } from '../../git/repository.js';
import { stateOf } from '../../state/state.js';
import { inBatches } from '../../support/async.js';
import { toFailure } from '../../support/errors.js';

/** A checkpoint, and the next one in its work tree. */
export interface Succession {
  earlier: Checkpoint;
  later: Checkpoint;
}

/** A file with uncommitted changes that the later checkpoint has in another version. */
interface Replacement {
  id: string;
  before: Blob;
  after: Blob;
  committed: Blob | undefined;
  /** HEAD was reset or moved in between, or the work tree was clean. */
  mayBeWiped: boolean;
}

type Blob = { oid: string; size: number };

const PAIRS_AT_A_TIME = 100;
const FILES_AT_A_TIME = 20;
const LARGEST_READ = 1024 * 1024;
// Uncommitted work that shrinks to half, and by at least this many bytes, counts as overwritten.
const LEAST_SHRINKAGE = 200;

/** The ids of the `earlier` checkpoints that hold work which the `later` ones have lost. Give the newest first. */
export async function findLosses(repo: Repository, successions: readonly Succession[]): Promise<Set<string>> {
  const bases = new Map<string | null, string | null>([[null, null]]);
  const resets =
    successions.length > 0
      ? (await readReflog(repo, 'HEAD')).filter(({ message }) => message.startsWith('reset:'))
      : [];
  // A reflog's time is cut to the second.
  const wipes = [
    ...resets.flatMap(({ time }) => [time, time + 999]),
    ...seenStates(repo).flatMap(({ time, checkpoint }) => (checkpoint ? [] : time)),
  ];
  // Work in a repository inside that is clean or gone afterwards. It may have been committed; only that one could tell.
  const isGoneInside = ({ earlier, later }: Succession): boolean =>
    !!earlier.nested?.some(
      ({ path, id }) =>
        !isCommitId(id) && isCommitId(later.nested?.find((each) => each.path === path)?.id ?? commitId(null)),
    );
  const lost = new Set(successions.filter(isGoneInside).map(({ earlier }) => earlier.id));
  for (const batch of inBatches(successions, PAIRS_AT_A_TIME)) {
    try {
      await findUserCommits(
        repo,
        batch.map(({ earlier }) => earlier.parent),
        bases,
      );
      const replacements = await compare(repo, batch, { bases, wipes, lost });
      for (const some of inBatches(replacements, FILES_AT_A_TIME)) {
        for (const id of await findOverwritten(
          repo,
          some.filter(({ id }) => !lost.has(id)),
        ))
          lost.add(id);
      }
    } catch (error) {
      if (toFailure(error).kind !== 'git') throw error;
      for (const { earlier } of batch) lost.add(earlier.id);
    }
  }
  return lost;
}

/** The same for their private files, of which none is committed. */
export async function findPrivateLosses(
  repo: Repository,
  { privates }: Catalog,
  successions: readonly Succession[],
): Promise<string[]> {
  const privateOf = (checkpoint: Checkpoint): Checkpoint => ({
    ...checkpoint,
    commit: privates.get(checkpoint.id) ?? '',
    parent: null,
    nested: [],
  });
  const pairs = successions
    .filter(({ earlier }) => privates.has(earlier.id))
    .map(({ earlier, later }) => ({ earlier: privateOf(earlier), later: privateOf(later) }));
  const changed = await findLosses(
    repo,
    pairs.filter(({ later }) => later.commit),
  );
  return [...changed, ...pairs.flatMap(({ earlier, later }) => (later.commit ? [] : earlier.id))];
}

/** Keeps the checkpoint for the whole period, as one that a loss has followed. */
export async function noteLoss(repo: Repository, id: string): Promise<void> {
  await stateOf(repo).losses.update((known) => ({ verdicts: [...new Map(known?.verdicts).set(id, true)] }));
}

/** Adds to `lost` where a file was deleted or put back. Returns the files whose content must tell. */
async function compare(
  repo: Repository,
  successions: readonly Succession[],
  {
    bases,
    wipes,
    lost,
  }: { bases: ReadonlyMap<string | null, string | null>; wipes: readonly number[]; lost: Set<string> },
): Promise<Replacement[]> {
  const diffs = await diffCommits(
    repo,
    successions.map(({ earlier, later }) => ({ commit: later.commit, before: earlier.commit })),
  );
  const changes = successions.flatMap(({ earlier, later }, index) => {
    const stillThere = new Set(diffs[index]?.map(({ to }) => to?.oid));
    const commits = [bases.get(earlier.parent), earlier.parent, later.parent];
    return (diffs[index] ?? [])
      .filter(({ from }) => from && from.mode !== SUBMODULE && !stillThere.has(from.oid))
      .map(({ path, from, to }) => ({
        earlier,
        later,
        names: [from?.oid, to?.oid, ...commits.map((commit) => commit && `${commit}:${path}`)],
      }));
  });
  const asked = [...new Set(changes.flatMap(({ names }) => names))].filter(
    (name): name is string => !!name && !/[\r\n]/.test(name),
  );
  const objects = new Map((await describeObjects(repo, asked)).map((object, index) => [asked[index], object]));

  return changes.flatMap(({ earlier, later, names }) => {
    const [before, after, committed, inParent, inNextParent] = names.map((name) => objects.get(name ?? ''));
    const hasHeadMoved = later.parent !== earlier.commit && later.parent !== earlier.parent;
    if (!before || before.oid === committed?.oid || (hasHeadMoved && before.oid === inNextParent?.oid)) return [];
    if (!after || after.size === 0 || [committed?.oid, inParent?.oid].includes(after.oid)) lost.add(earlier.id);
    const mayBeWiped =
      hasHeadMoved || wipes.some((time) => time > Date.parse(earlier.time) && time < Date.parse(later.time));
    return after ? { id: earlier.id, before, after, committed, mayBeWiped } : [];
  });
}

async function findOverwritten(repo: Repository, replacements: readonly Replacement[]): Promise<string[]> {
  const blobs = replacements.flatMap(({ before, after, committed }) => [before, after, committed ?? []].flat());
  const texts = new Map<string, Set<string>>();
  for await (const { oid, content } of readSmallBlobs(
    repo,
    blobs.map(({ oid }) => oid),
    LARGEST_READ,
  )) {
    if (!content.includes(0))
      texts.set(
        oid,
        new Set(
          content
            .toString('latin1')
            .split('\n')
            .map((line) => line.trim()),
        ),
      );
  }
  const isOverwritten = ({ before, after, committed, mayBeWiped }: Replacement): boolean => {
    const [old, present] = [texts.get(before.oid), texts.get(after.oid)];
    const hasShrunk = (from: number, to: number): boolean => from - to >= Math.max(LEAST_SHRINKAGE, from / 2);
    if (!old || !present) return mayBeWiped || hasShrunk(before.size, after.size);
    const uncommitted = (lines: Set<string>): string[] =>
      [...lines].filter((line) => !texts.get(committed?.oid ?? '')?.has(line));
    const work = uncommitted(old).join('').length;
    const gone = uncommitted(old)
      .filter((line) => !present.has(line))
      .join('').length;
    return hasShrunk(work, uncommitted(present).join('').length) || (mayBeWiped && gone > 0 && gone >= work / 2);
  };
  return replacements.filter(isOverwritten).map(({ id }) => id);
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
