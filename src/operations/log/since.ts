import type { Catalog } from '../../checkpoint/store/catalog.js';
import { parseTime } from '../../worktree/time.js';
import type { WorkTree } from '../../worktree/work-tree.js';

/** The first millisecond that `--since` covers: a day from its start, and a checkpoint from just after it. */
export async function startOf(workTree: WorkTree, catalog: Catalog, since: string | undefined): Promise<number> {
  if (since === undefined) return Number.NEGATIVE_INFINITY;
  const span =
    catalog.refWithId(since) || /^[0-9a-f]{7,}$/.test(since) ? undefined : parseTime(since, workTree.clock.now());
  return span?.first ?? Date.parse((await workTree.find(catalog, since)).time) + 1;
}
