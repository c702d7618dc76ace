// While the work tree is clean no checkpoint is taken, and HEAD's commit stands in for one. It has no session or number.

import type { Catalog } from '../checkpoint/store/catalog.js';
import type { Checkpoint } from '../checkpoint/store/format.js';
import { commitId, NO_COMMIT } from '../checkpoint/store/format.js';
import { seenStates } from '../checkpoint/store/seen.js';
import { readCommits } from '../git/history.js';
import { Trees } from '../git/objects/tree.js';
import type { Head } from '../git/refs/head.js';
import { readReflog } from '../git/refs/reflog.js';
import type { Repository } from '../git/repository.js';
import { GitbakError } from '../support/errors.js';

const REFLOG_SEARCHED = 2000;

/** The text is a WHEN, but it means two checkpoints, or a damaged one. */
export class UnusableWhen extends GitbakError {}

/** Undefined if the text is not of that form. */
export async function resolveCommitId(
  repo: Repository,
  catalog: Catalog,
  timeline: readonly Checkpoint[],
  when: string,
): Promise<Checkpoint | undefined> {
  const name = new RegExp(`^commit:([0-9a-f]{7,64}|${NO_COMMIT})$`).exec(when)?.[1];
  if (!name) return undefined;
  return (
    (await resolveHash(repo, catalog, timeline, name)) ??
    standIn(repo, { commit: name === NO_COMMIT ? null : name, branch: null })
  );
}

/** The checkpoint, or else the user's commit, whose hash begins with the text. */
export async function resolveHash(
  repo: Repository,
  catalog: Catalog,
  timeline: readonly Checkpoint[],
  text: string,
): Promise<Checkpoint | undefined> {
  if (!/^[0-9a-f]{7,64}$/.test(text)) return undefined;
  const withRefs = await catalog.load(catalog.allRefs().filter(({ commit }) => commit.startsWith(text)));
  const [first, ...others] = [...timeline.filter(({ commit }) => commit.startsWith(text)), ...withRefs];
  if (others.some(({ commit }) => commit !== first?.commit)) {
    throw new UnusableWhen('usage', `the hash of more than one checkpoint begins with ${text}`, {
      hint: 'give more of it',
    });
  }
  if (first) return first;
  const [commit] = await readCommits(repo, [text]);
  // git would also take a branch of that name.
  return commit?.oid.startsWith(text) ? standIn(repo, { commit: commit.oid, branch: null }) : undefined;
}

/** The files as they were at that time, as far as gitbak saw them. `timeline` has the newest first. */
export async function stateAt(
  repo: Repository,
  timeline: readonly Checkpoint[],
  time: number,
): Promise<Checkpoint | undefined> {
  const withId = (id: string | undefined): Checkpoint | undefined =>
    timeline.find((checkpoint) => checkpoint.id === id);
  const saved = timeline.find((checkpoint) => Date.parse(checkpoint.time) <= time);
  const state = seenStates(repo).findLast((each) => each.time <= time && (!each.checkpoint || withId(each.checkpoint)));
  const seen = state && (!saved || state.time > Date.parse(saved.time)) ? state : undefined;
  const checkpoint = seen ? withId(seen.checkpoint) : saved;
  if (!checkpoint && !seen) return undefined;

  const since = seen?.time ?? Date.parse(saved?.time ?? '');
  const clean = (await cleanSince(repo, since, time, checkpoint)) ?? (checkpoint ? undefined : seen);
  const found = clean && (await standIn(repo, clean));
  if (!found) return checkpoint;
  return found.tree === saved?.tree ? saved : found;
}

/** Between two looks, a clean work tree follows HEAD. So does one whose `checkpoint` has been committed whole. */
async function cleanSince(
  repo: Repository,
  since: number,
  until: number,
  checkpoint: Checkpoint | undefined,
): Promise<(Head & { time: number }) | undefined> {
  const entries = (await readReflog(repo, 'HEAD', REFLOG_SEARCHED)).reverse();
  const later = entries.flatMap((entry, index) =>
    entry.time > since && entry.time <= until && entry.commit !== entries[index - 1]?.commit ? entry : [],
  );
  // These may leave the files as they are, so from there on the reflog cannot tell.
  const end = later.findIndex(({ message }) => /^(reset|gitbak):/.test(message));
  const moves = end === -1 ? later : later.slice(0, end);
  const last = moves.at(-1);
  const commits = checkpoint
    ? await readCommits(
        repo,
        moves.map(({ commit }) => commit),
      )
    : [];
  const wasClean = !checkpoint || commits.some((commit) => commit?.tree === checkpoint.tree);
  return last && wasClean ? { commit: last.commit, branch: null, time: last.time } : undefined;
}

export async function standIn(
  repo: Repository,
  { commit: name, branch, time }: Head & { time?: number },
): Promise<Checkpoint> {
  const [commit] = name ? await readCommits(repo, [name]) : [];
  if (name && !commit) {
    throw new GitbakError('refused', `the files were then those of commit ${name}, which is not in the repository`, {
      hint: 'pick a checkpoint instead, from: gitbak log',
    });
  }
  return {
    id: commitId(commit?.oid ?? null),
    session: '',
    number: 0,
    commit: commit?.oid ?? '',
    tree: commit?.tree ?? new Trees(repo).empty,
    parent: commit?.oid ?? null,
    time: new Date(time ?? commit?.time ?? 0).toISOString(),
    label: null,
    reason: null,
    workTree: repo.workTreeId,
    startedFrom: null,
    branch,
  };
}
