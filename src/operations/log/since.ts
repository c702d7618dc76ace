import type { Catalog } from '../../checkpoint/store/catalog.js';
import type { Project } from '../../project/project.js';
import { parseTime } from '../../timeline/time.js';

/** The first millisecond that `--since` covers: a day from its start, and a checkpoint from just after it. */
export async function startOf(project: Project, catalog: Catalog, since: string | undefined): Promise<number> {
  if (since === undefined) return Number.NEGATIVE_INFINITY;
  const span =
    catalog.refWithId(since) || /^[0-9a-f]{7,}$/.test(since) ? undefined : parseTime(since, project.clock.now());
  return span?.first ?? Date.parse((await project.find(catalog, since)).time) + 1;
}
