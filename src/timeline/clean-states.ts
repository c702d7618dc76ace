// While the work tree is clean no checkpoint is taken, so a time may mean one of the user's commits.

import type { Checkpoint } from '../checkpoint/store/format.js';
import { isCommitId } from '../checkpoint/store/format.js';
import { rowsOf } from '../checkpoint/store/history.js';
import { readCommit, readCommits } from '../git/history.js';
import type { Head } from '../git/refs/head.js';
import { readReflog } from '../git/refs/reflog.js';
import type { Repository } from '../git/stores.js';
import { pluck } from '../support/lists.js';
import type { Clean } from './timeline.js';

const REFLOG_SEARCHED = 2000;

/** The files as they were at that time, as far as gitbak saw them. `timeline` has the newest first. */
export async function stateAt(
  repo: Repository,
  timeline: readonly Checkpoint[],
  time: number,
): Promise<Checkpoint | Clean | undefined> {
  const withId = (id: string | undefined): Checkpoint | undefined =>
    timeline.find((checkpoint) => checkpoint.id === id);
  const saved = timeline.find((checkpoint) => Date.parse(checkpoint.time) <= time);
  const state = rowsOf(repo, 'seen').findLast((each) => each.time <= time && (each.isClean || withId(each.checkpoint)));
  const seen = state && (!saved || state.time > Date.parse(saved.time)) ? state : undefined;
  const checkpoint = seen ? withId(seen.checkpoint) : saved;
  if (!checkpoint && !seen) return undefined;

  const since = seen?.time ?? Date.parse(saved?.time ?? '');
  const clean = (await cleanSince(repo, since, time, checkpoint)) ?? (checkpoint ? undefined : seen);
  if (!clean) return checkpoint;
  const commit = await readCommit(repo, clean.commit);
  // Equal trees say nothing of uncommitted work in a repository inside. If all was seen clean since, that work has
  // gone.
  const hasWorkInside = !checkpoint && saved?.nested?.some(({ id }) => !isCommitId(id));
  return saved && commit?.tree === saved.tree && !hasWorkInside
    ? saved
    : { commit: clean.commit, branch: clean.branch, time: clean.time };
}

/**
 * HEAD's last move between the two times, if the files followed it. They did if the work tree was clean, or all of
 * `checkpoint` was committed.
 */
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
  // A reset, or gitbak's own move, may leave the files as they are. From there on, the reflog says nothing of them.
  const end = later.findIndex(({ message }) => /^(reset|gitbak):/.test(message));
  const moves = end === -1 ? later : later.slice(0, end);
  const last = moves.at(-1);
  const commits = checkpoint ? await readCommits(repo, pluck(moves, 'commit')) : [];
  const wasClean = !checkpoint || commits.some((commit) => commit?.tree === checkpoint.tree);
  return last && wasClean ? { commit: last.commit, branch: null, time: last.time } : undefined;
}
