import type { Catalog } from '../../checkpoint/store/catalog.js';
import { type Checkpoint, commitId, isFetchedSession } from '../../checkpoint/store/format.js';
import type { Repository } from '../../git/stores.js';
import { isPrintable } from '../../support/text.js';

/**
 * Gives each checkpoint a WHEN that means it. Name them newest first: the Go tool's checkpoints have no refs and may
 * repeat a number, which then goes to the newest.
 */
export function namer(
  repo: Repository,
  catalog: Catalog,
  { isForPeople = false } = {},
): (checkpoint: Checkpoint) => string {
  const refs = new Map(catalog.allRefs().map(({ id, commit }) => [id, commit]));
  const numbered = new Map<number, string>();
  let latest: string | undefined;
  return ({ id, session, number, commit, workTree }) => {
    const isHere = session && !isFetchedSession(session) && (workTree ?? repo.workTreeId) === repo.workTreeId;
    if (isHere) latest ??= session;
    if (
      (isForPeople || catalog.sessions.size <= 1) &&
      isHere &&
      session === latest &&
      (numbered.get(number) ?? commit) === commit
    ) {
      numbered.set(number, commit);
      return `#${number}`;
    }
    return refs.get(id) === commit && isPrintable(id) ? id : commitId(commit);
  };
}
