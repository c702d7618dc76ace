// git's states last as long as the checkpoints that were taken in them, and events for the retention period.

import { gitRows, rewriteLog } from '../../checkpoint/events/log.js';
import type { Checkpoint } from '../../checkpoint/store/format.js';
import { isCommitId } from '../../checkpoint/store/format.js';
import { linkedWorkTrees } from '../../git/git-dir.js';
import type { Clone } from '../../git/stores.js';
import type { GitRow } from '../../state/event-records.js';
import { pluck } from '../../support/lists.js';
import { readAllTurns } from '../../timeline/turns/turns.js';

/**
 * `staying` are all checkpoints that are left, of any work tree. A row from before `since` stays only if something else
 * needs it.
 */
export function thinEvents(repo: Clone, staying: readonly Checkpoint[], since: number): Promise<void> {
  // Keep the rows at both ends of each tool. Without them, a turn would be charged with what someone else did in git.
  const turnTimes = readAllTurns(repo).flatMap(({ spans }) => spans.flatMap(({ from, to }) => [from.time, to.time]));
  const ids = new Set(pluck(staying, 'id'));
  const present = ['.', ...pluck(linkedWorkTrees(repo), 'id')];
  const rows = gitRows(repo);
  const needed = new Set<GitRow>();
  for (const workTree of new Set(pluck(rows, 'workTree'))) {
    const times = staying
      .flatMap((each) => (each.workTree === workTree ? Date.parse(each.time) : []))
      .concat(turnTimes)
      .sort((one, other) => one - other);
    for (const [age, row] of rows
      .filter((each) => each.workTree === workTree)
      .reverse()
      .entries()) {
      const later = times.splice(times.findLastIndex((time) => time < row.time) + 1);
      const isLatest = age === 0 && (present.includes(workTree) || row.time >= since);
      if (isLatest || later.length > 0 || (isCommitId(row.when) && row.time >= since)) needed.add(row);
    }
  }
  const keyOf = ({ workTree, time }: GitRow): string => `${time} ${workTree}`;
  const unneeded = new Set(rows.filter((row) => !needed.has(row)).map(keyOf));
  for (const row of needed) unneeded.delete(keyOf(row));
  return rewriteLog(repo, (row) => {
    if (row.kind === 'git') return unneeded.has(keyOf(row)) ? undefined : row;
    if (!row.checkpoint || ids.has(row.checkpoint)) return row.time >= since ? row : undefined;
    return row.time >= since && row.kept.length > 0 ? { ...row, checkpoint: undefined, staged: undefined } : undefined;
  });
}
