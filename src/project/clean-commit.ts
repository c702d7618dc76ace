// Only checkpoints are pushed. Work that is committed before a checkpoint sees it would never reach the remote.

import type { Catalog } from '../checkpoint/store/catalog.js';
import { listCommits } from '../git/history.js';
import { readHead } from '../git/refs/head.js';
import { listAllRefs, REMOTE_REFS } from '../git/refs/refs.js';
import type { Clone } from '../git/stores.js';
import { pluck } from '../support/lists.js';
import type { Project } from './project.js';

const NOTE = { label: 'committed work', reason: 'push' } as const;

/** Takes a checkpoint of a clean work tree, aside, if neither a checkpoint nor that remote has the commit that it is on. */
export async function holdCleanCommit(project: Project, remote: string): Promise<void> {
  const { repo } = project;
  if (!(await isUnheld(repo, await project.catalog(), remote))) return;
  await project.change(async () => {
    const catalog = await project.catalog();
    const latest = await catalog.newestWithRef();
    const checkpointer = await project.checkpointer(catalog, latest?.session);
    const snapshot = await checkpointer.scan();
    if (snapshot.tree.oid === snapshot.headTree && (await isUnheld(repo, catalog, remote))) {
      const { id } = await checkpointer.saveAside(snapshot, NOTE);
      await checkpointer.record(snapshot, { when: id });
    }
  });
}

async function isUnheld(repo: Clone, catalog: Catalog, remote: string): Promise<boolean> {
  const { commit } = await readHead(repo);
  const newest = await catalog.newestWithRef();
  if (!commit || newest?.commit === commit || newest?.parent === commit) return false;
  const there = await listAllRefs(repo, [`${REMOTE_REFS}${remote}/`]);
  const not = [...pluck(catalog.ownRefs(), 'commit'), ...there.values()];
  return (await listCommits(repo, [commit], { not, most: 1 })).length > 0;
}
