// Which checkpoints must not leave the machine. A push sends a commit's whole history, so its ancestors count too.

import type { CheckpointRef } from '../../checkpoint/store/catalog.js';
import {
  CHECKPOINT_REFS,
  checkpointRef,
  contentsOf,
  isShadowSession,
  type NewSecret,
  SECRETS_FILTER,
} from '../../checkpoint/store/format.js';
import { seeingClone } from '../../git/bare.js';
import { findCommits, listCommits } from '../../git/history.js';
import { sizesOf } from '../../git/objects/objects.js';
import { pathWord } from '../../git/paths.js';
import { refsContaining } from '../../git/refs/refs.js';
import type { Clone } from '../../git/stores.js';
import { shellWord } from '../../platform/shell.js';
import type { RemoteState } from '../../state/records.js';
import { stateOf } from '../../state/state.js';
import type { Warning } from '../../support/errors.js';
import { pluck } from '../../support/lists.js';
import { plural, quoted, withoutCredentials } from '../../support/text.js';

/** Checkpoints that were not sent, and why. */
export interface Withheld extends Warning {
  ids: string[];
}

/** The ids of the checkpoints that are one of these commits, or descend from one. */
export async function withDescendants(
  repo: Clone,
  refs: readonly CheckpointRef[],
  commits: readonly string[],
): Promise<string[]> {
  const given = new Set(commits);
  // A shadow checkpoint has no descendants, so git need not search from it. There may be thousands of them.
  const leaves = new Set(refs.flatMap(({ session, commit }) => (isShadowSession(session) ? commit : [])));
  const roots = await sizesOf(
    repo,
    commits.filter((commit) => !leaves.has(commit)),
  );
  const places =
    repo.vault && refs.some(({ isInVaultOnly }) => isInVaultOnly) ? [repo, seeingClone(repo.vault, repo)] : [repo];
  const descendants = new Set(
    (await Promise.all(places.map((place) => refsContaining(place, [CHECKPOINT_REFS], [...roots.keys()])))).flat(),
  );
  return refs.flatMap(({ id, commit }) => (given.has(commit) || descendants.has(checkpointRef(id)) ? id : []));
}

/** The secrets in these checkpoints and in their history, short of the commits in `sent`, each with its commits. */
export async function findSecrets(
  repo: Clone,
  refs: readonly CheckpointRef[],
  sent: readonly string[],
): Promise<{ commit: string; secrets: readonly NewSecret[] }[]> {
  const marked = await listCommits(repo, pluck(refs, 'commit'), { not: sent, matching: SECRETS_FILTER });
  return (await findCommits(repo, marked)).map((commit) => ({
    commit: commit.oid,
    secrets: contentsOf(commit).secrets,
  }));
}

export async function findWithheld(
  repo: Clone,
  { remote, allowed = [] }: RemoteState,
  refs: readonly CheckpointRef[],
  found: Awaited<ReturnType<typeof findSecrets>>,
): Promise<Withheld[]> {
  const isBarred = ({ fingerprint }: NewSecret): boolean => !allowed.includes(fingerprint);
  const barred = found.filter(({ secrets }) => secrets.some(isBarred));
  const paths = [...new Set(barred.flatMap(({ secrets }) => secrets.filter(isBarred).map(({ path }) => path)))];
  const forgotten = stateOf(repo).forgotten.read();
  const words = forgotten?.paths.map((path) => pathWord(repo.root, path));
  const causes = [
    {
      commits: pluck(barred, 'commit'),
      code: `secret ${paths.join()}`,
      why: `${paths.map(quoted).join(', ')} gained a secret`,
      hint: `take it out with gitbak forget, or to send it all the same, run: gitbak push ${shellWord(withoutCredentials(remote))} --allow-secrets`,
    },
    {
      commits: forgotten?.commits ?? [],
      code: 'forgotten',
      why: "their branch's history holds a file that you had gitbak forget",
      hint: `to take it out of these too, run: gitbak forget -- ${words?.join(' ')}`,
    },
  ];
  const withheld: Withheld[] = [];
  for (const { commits, code, why, hint } of refs.length > 0 ? causes : []) {
    const ids = await withDescendants(repo, refs, commits);
    if (ids.length > 0)
      withheld.push({ ids, code, message: `${plural(ids.length, 'checkpoint')} not pushed, because ${why}`, hint });
  }
  return withheld;
}
