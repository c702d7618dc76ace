// What `forget` cannot vouch for on the remotes that checkpoints have gone to.

import { Catalog } from '../../checkpoint/store/catalog.js';
import { CHECKPOINT_REFS, type Checkpoint, checkpointRef, isFetchedSession } from '../../checkpoint/store/format.js';
import { obsoleteOn } from '../../copies/remote/obsolete.js';
import { ownPrefix, readRemoteRecord, remotesInUse } from '../../copies/remote/record.js';
import { listRemoteRefs } from '../../git/remote.js';
import type { Clone } from '../../git/stores.js';
import { shellWord } from '../../platform/shell.js';
import type { RemoteState } from '../../state/records.js';
import { stateOf } from '../../state/state.js';
import { pluck } from '../../support/lists.js';
import { plural, quoted, withoutCredentials } from '../../support/text.js';
import { RESCUED } from '../rescue/rebuild.js';
import type { Remains } from './remains.js';

/** What is left on one remote, in words that follow its name, and the hint. */
type Left = [what: string, hint: string];

const REPLACE = 'treat a secret as known, and replace it';

/** `rewritten` has the checkpoints as they were. */
export async function remainsOnRemotes(repo: Clone, rewritten: readonly Checkpoint[]): Promise<Remains[]> {
  const remains: Remains[] = [];
  // A copied clone still has the record of the clone that it was copied from, which tells where the checkpoints were
  // pushed.
  for (const state of stateOf(repo).remotes.read()?.remotes ?? []) {
    if (state.pushed.length === 0 && !state.isFormer) continue;
    const name = withoutCredentials(state.remote);
    for (const [what, hint] of await findLeft(repo, state, rewritten))
      remains.push({ place: 'remote', name, detail: `the remote ${quoted(name)}, ${what}`, hint });
  }
  const elsewhere: [(session: string) => boolean, ...Left][] = [
    [
      isFetchedSession,
      'the remote that some of these checkpoints were fetched from',
      'run this in the clone that pushed them, too',
    ],
    [
      (session) => session.includes(RESCUED),
      'any remote that the rescued checkpoints had been pushed to',
      `remove their refs there with git push --delete; ${REPLACE}`,
    ],
  ];
  for (const [applies, detail, hint] of elsewhere)
    if (rewritten.some(({ session }) => applies(session))) remains.push({ place: 'remote', name: null, detail, hint });
  return remains;
}

async function findLeft(repo: Clone, state: RemoteState, rewritten: readonly Checkpoint[]): Promise<Left[]> {
  const { remote, addresses = [remote], isFormer } = state;
  if (readRemoteRecord(repo)) {
    if (!isFormer && !(await remotesInUse(repo)).some((each) => each.remote === remote))
      return [['which is no longer set up here', 'add it again under that name, and run this again']];
    if (obsoleteOn(state).length > 0)
      return [
        [
          'whose old copies could not be removed',
          'run this again once it can be reached, and allows refs to be removed',
        ],
      ];
  }
  const prefix = ownPrefix(repo);
  const here = new Map((await Catalog.read(repo)).ownRefs().map(({ id, commit }) => [prefix + id, commit]));
  const old = new Set(pluck(rewritten, 'commit'));
  const left: Left[] = [];
  for (const address of addresses) {
    const listed = await listRemoteRefs(repo, { remote: address }, CHECKPOINT_REFS).catch(() => []);
    const there = [...listed].map(([id, commit]) => ({ ref: checkpointRef(id), commit }));
    const unknown = there.filter(({ ref, commit }) => ref.startsWith(prefix) && here.get(ref) !== commit);
    const ofCopies = there.filter(({ ref, commit }) => !ref.startsWith(prefix) && old.has(commit));
    const removal = (refs: typeof there): string =>
      `to remove them, run: git push ${shellWord(withoutCredentials(address))} --delete ${refs.map(({ ref }) => shellWord(ref)).join(' ')}`;
    if (unknown.length > 0)
      left.push([
        `perhaps, in ${plural(unknown.length, 'checkpoint')} that this clone no longer has`,
        removal(unknown),
      ]);
    if (ofCopies.length > 0)
      left.push([
        `in ${plural(ofCopies.length, 'checkpoint')} that a copy of this clone pushed, and perhaps in its later ones`,
        `run this in that copy too; if it is gone, ${removal(ofCopies)}`,
      ]);
  }
  return [...left, ['if it was pushed there: in its object store, and in any clone that fetched it', REPLACE]];
}
