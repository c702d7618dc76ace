// A history filter rewrites every ref, the checkpoints' too. The vault then has the true checkpoint.

import { readCommits } from '../../git/history.js';
import type { Commit } from '../../git/objects/commit.js';
import type { ObjectStore } from '../../git/stores.js';
import { parseId, recognize, toCheckpoint } from './format.js';

/**
 * The vault's commit for each checkpoint whose ref names a different commit in the clone. A new checkpoint that took
 * the same number while the vault was out of reach does not count as rewritten. Only the refs under `prefix` are
 * compared.
 */
export async function findRewritten(
  store: ObjectStore,
  inClone: Iterable<[string, string]>,
  inVault: ReadonlyMap<string, string>,
  prefix: string = '',
): Promise<Map<string, string>> {
  const differing = [...inClone].flatMap(([ref, commit]) => {
    const copy = inVault.get(ref);
    const id = copy && copy !== commit && ref.startsWith(prefix) && parseId(ref.slice(prefix.length));
    return id ? { ref, commit, copy, ...id } : [];
  });
  const commits = await readCommits(
    store,
    differing.flatMap(({ commit, copy }) => [commit, copy]),
  );
  return new Map(
    differing.flatMap(({ ref, copy, session, number }, index) => {
      const [ours, theirs] = commits.slice(2 * index, 2 * index + 2);
      const timeOf = (commit: Commit): string => toCheckpoint(session, number, commit).time;
      const isAnother = ours && theirs && recognize(ours)?.number === number && timeOf(ours) !== timeOf(theirs);
      return theirs && !isAnother ? [[ref, copy]] : [];
    }),
  );
}
