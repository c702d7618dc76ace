// A power cut, or a tool that syncs the git directory, leaves refs that git cannot use. A single such ref is enough to
// break `git fetch`.

import { withoutVault } from '../../git/bare.js';
import { findNonCommits } from '../../git/objects/objects.js';
import { commitInRefFile, removeRefFile } from '../../git/refs/ref-files.js';
import type { Clone } from '../../git/stores.js';
import type { Warning } from '../../support/errors.js';
import { pluck } from '../../support/lists.js';
import { quoted, someOf } from '../../support/text.js';
import type { Catalog } from './catalog.js';
import { checkpointId, checkpointRef } from './format.js';
import { writeRefs } from './ref-writes.js';
import { retireNumbers, SessionRefs } from './session-refs.js';

export interface BrokenRef {
  /** Its name after `refs/gitbak/`. */
  name: string;
  /** What is wrong, in words. */
  detail: string;
  /** The commit that it names, if it names one. */
  commit: string | null;
  /** The commit exists, and no checkpoint has it. Mending makes a checkpoint of it. */
  isOnlyCopy: boolean;
}

const RECOVERED_SESSION = 'recovered';

export async function findBrokenRefs(repo: Clone, catalog: Catalog): Promise<BrokenRef[]> {
  const refs = catalog.allRefs().filter(({ isInVaultOnly }) => !isInVaultOnly);
  const odd = [
    ...catalog.strays,
    ...catalog.broken.map((name) => [name, commitInRefFile(repo, checkpointRef(name))] as const),
  ];
  const absent = await findNonCommits(
    withoutVault(repo),
    pluck(refs, 'commit').concat(odd.flatMap(([, commit]) => commit ?? [])),
  );
  if (absent.size + odd.length === 0) return [];
  const held = new Set(pluck(catalog.allRefs(), 'commit'));
  const describe = (name: string, commit: string | null): BrokenRef => {
    const isThere = commit !== null && !absent.has(commit);
    const missing = commit ? 'its commit is missing' : 'it names no commit';
    const isOnlyCopy = isThere && held.size < held.add(commit).size;
    return { name, commit, isOnlyCopy, detail: isThere ? "it is named like a sync tool's duplicate" : missing };
  };
  // A readable ref counts as broken only if it is named like a sync tool's duplicate. Any other may belong to another
  // tool.
  const isDuplicate = (name: string): boolean => catalog.broken.includes(name) || /\/\d+\D[^/]*$/.test(name);
  return [
    ...refs.flatMap(({ id, commit }) => (absent.has(commit) ? describe(id, commit) : [])),
    ...odd.flatMap(([name, commit]) =>
      commit && !absent.has(commit) && !isDuplicate(name) ? [] : describe(name, commit),
    ),
  ];
}

export function brokenRefsWarning(broken: readonly { name: string }[]): Warning {
  const names = broken.map(({ name }) => quoted(checkpointRef(name)));
  return {
    message: `broken refs can make git fetch fail: ${someOf(names, 5)}`,
    hint: 'to mend them, run: gitbak check',
  };
}

/**
 * Removes the refs, after making a checkpoint of each commit that only a broken ref held. Returns the ids of those
 * checkpoints.
 */
export async function mendBrokenRefs(repo: Clone, catalog: Catalog, broken: readonly BrokenRef[]): Promise<string[]> {
  const session = new SessionRefs(repo, RECOVERED_SESSION, catalog);
  await session.refresh();
  const kept = broken
    .filter(({ isOnlyCopy }) => isOnlyCopy)
    .map(({ commit }, index) => ({ id: checkpointId(RECOVERED_SESSION, session.highest + 1 + index), commit }));
  await writeRefs(
    repo,
    'gitbak: check',
    kept.map(({ id, commit }) => ({ ref: checkpointRef(id), from: null, to: commit })),
  );
  await retireNumbers(repo, pluck(broken, 'name'));
  const isUnreadable = ({ name }: BrokenRef): boolean => catalog.broken.includes(name);
  for (const { name } of broken.filter(isUnreadable)) removeRefFile(repo, checkpointRef(name));
  const others = broken.filter((ref) => !isUnreadable(ref));
  await writeRefs(
    repo,
    'gitbak: check',
    others.map(({ name, commit }) => ({ ref: checkpointRef(name), from: commit, to: null })),
  );
  return pluck(kept, 'id');
}
