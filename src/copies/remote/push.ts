import { isDeepStrictEqual } from 'node:util';
import { Catalog, type CheckpointRef } from '../../checkpoint/store/catalog.js';
import { CHECKPOINT_REFS, isFetchedSession } from '../../checkpoint/store/format.js';
import { sizesOf } from '../../git/objects/objects.js';
import { compareWithRemote, pushAddresses, type Transfer } from '../../git/remote.js';
import type { Clone } from '../../git/stores.js';
import { shellWord } from '../../platform/shell.js';
import type { RemoteState } from '../../state/records.js';
import { holdsHidden, stateOf } from '../../state/state.js';
import { GitbakError, toGitbakError } from '../../support/errors.js';
import { pluck } from '../../support/lists.js';
import { plural, quoted, withoutCredentials } from '../../support/text.js';
import { isLocation } from './choose.js';
import { type Delivery, deliver } from './deliver.js';
import { type Batches, removeObsolete } from './obsolete.js';
import {
  followAddresses,
  lackedBy,
  ownPrefix,
  readRemoteRecord,
  updateRemoteRecord,
  updateRemoteState,
} from './record.js';
import { findSecrets, findWithheld, type Withheld, withDescendants } from './withhold.js';

export interface PushResult {
  remote: string;
  /** This clone's name on the remote. */
  machine: string;
  /** How many checkpoints were sent, and how many pruned ones were removed. */
  pushed: number;
  removed: number;
  /** The checkpoints that were not sent, because of a secret, a forgotten file or damage. Absent if there are none. */
  withheld?: Withheld[];
}

export interface SendOptions {
  /**
   * Trust the record for what the remote has, which spares a connection. The `refused` checkpoints are not tried again.
   */
  quick?: { refused: readonly string[] };
  /** Send only the checkpoints with these ids. */
  only?: ReadonlySet<string>;
  allowSecrets?: boolean;
  batches?: Batches;
}

/** The remote would not take some checkpoints. The others were sent. */
export interface Refusal {
  ids: string[];
  error: GitbakError;
}

/** Notes the remote as in use. At its first use, returns what the user must be told before anything is sent. */
export async function enrolRemote(repo: Clone, remote: string): Promise<string | undefined> {
  await followAddresses(repo);
  if (readRemoteRecord(repo)?.remotes.some((state) => state.remote === remote)) return undefined;
  await updateRemoteState(repo, remote, () => {});
  const name = quoted(withoutCredentials(remote));
  return `whoever can read the remote ${name} can read the checkpoints, with all the uncommitted work in them`;
}

/** Sends what the remote lacks, and removes there what was pruned here. Only this clone's own names are touched. */
export async function sendCheckpoints(
  repo: Clone,
  transfer: Transfer,
  options: SendOptions,
): Promise<PushResult & { refusal?: Refusal }> {
  try {
    return await send(repo, transfer, options);
  } catch (cause) {
    const { kind, message, hint } = toGitbakError(cause);
    const error = new GitbakError(kind, withoutCredentials(message), {
      hint: hint ?? 'the checkpoints are safe here; check that git can reach the remote without asking for anything',
    });
    await updateRemoteState(repo, transfer.remote, (state) => {
      state.error = error.message;
    });
    throw error;
  }
}

async function send(
  repo: Clone,
  transfer: Transfer,
  { quick, only, allowSecrets, batches }: SendOptions,
): Promise<PushResult & { refusal?: Refusal }> {
  const { remote } = transfer;
  const addresses = await pushAddresses(repo, remote);
  const isAsKnown = isDeepStrictEqual(
    readRemoteRecord(repo)?.remotes.find((each) => each.remote === remote)?.addresses,
    addresses,
  );
  if (!isAsKnown) await followAddresses(repo);
  let state = await updateRemoteState(repo, remote, (each) => Object.assign(each, { addresses, isFormer: undefined }));
  const prefix = ownPrefix(repo);
  // Remove before sending, because `forget` replaces a copy. A remote that refuses removals still gets the new
  // checkpoints.
  const removal = await removeObsolete(repo, transfer, batches).catch(toGitbakError);

  const catalog = await Catalog.read(repo);
  if (repo.vault && holdsHidden(repo.vault)) catalog.refuseIfIncomplete();
  const here = catalog.ownRefs();
  const there = quick && isAsKnown ? undefined : await compareWithRemote(repo, transfer, CHECKPOINT_REFS, prefix);
  if (there && !state.wasReached)
    state = await updateRemoteState(repo, remote, (each) => Object.assign(each, { wasReached: true }));
  // git compares only the clone's own refs, so the record decides for refs that only the vault has.
  const byRecord = new Set(lackedBy(state, here));
  const lacking = here.filter((ref) =>
    there && !ref.isInVaultOnly ? there.get(prefix + ref.id) !== 'same' : byRecord.has(ref),
  );
  const differing = lacking.flatMap(({ id }) => (there?.get(prefix + id) === 'differs' ? id : []));
  const undamaged = await findUndamaged(repo, catalog, lacking);
  const waiting = lacking.filter(({ id }) => undamaged.has(id) && !differing.includes(id) && (only?.has(id) ?? true));

  const lackingIds = new Set(pluck(lacking, 'id'));
  const newestSent = [...catalog.sessions].flatMap(([session, refs]) =>
    isFetchedSession(session) ? [] : (refs.find(({ id }) => !lackingIds.has(id))?.commit ?? []),
  );
  const found = await findSecrets(repo, waiting, newestSent);
  if (allowSecrets) {
    const fingerprints = found.flatMap(({ secrets }) => pluck(secrets, 'fingerprint'));
    state = await updateRemoteState(repo, remote, (each) =>
      Object.assign(each, { allowed: [...new Set([...(each.allowed ?? []), ...fingerprints])] }),
    );
  }
  const withheld = await findWithheld(repo, state, waiting, found);
  const damaged = lacking.flatMap(({ id }) => (undamaged.has(id) ? [] : id));
  if (damaged.length > 0) {
    withheld.push({
      ids: damaged,
      code: 'damaged',
      message: `${plural(damaged.length, 'checkpoint')} not pushed, because a commit is missing`,
      hint: 'run: gitbak check',
    });
  }
  const refusedBefore = waiting.filter(({ id }) => quick?.refused.includes(id));
  const blocked = await withDescendants(repo, waiting, pluck(refusedBefore, 'commit'));
  const staying = new Set([...withheld.flatMap(({ ids }) => ids), ...blocked]);
  // Oldest first, so that an interrupted push leaves no gap.
  const delivery = await deliver(repo, transfer, waiting.filter(({ id }) => !staying.has(id)).reverse(), batches);

  const error = Array.isArray(removal)
    ? describeRefusal(repo, delivery, [...differing, ...delivery.differing])
    : removal;
  await updateRemoteState(repo, remote, (each) => {
    const noted = new Set(state.unsent);
    each.pushed = [...new Map(here.toReversed().map(({ session, number }) => [session, number]))];
    // `forget` may have added ids to `unsent` during the push.
    each.unsent = [
      ...[...lackingIds].filter((id) => !delivery.sent.has(id)),
      ...(each.unsent?.filter((id) => !noted.has(id)) ?? []),
    ];
    each.error = error?.message ?? (blocked.length > 0 ? each.error : (withheld[0]?.message ?? null));
  });
  if (!error) await forgetMistypedUrls(repo);
  return {
    remote: withoutCredentials(remote),
    machine: readRemoteRecord(repo)?.machine ?? '',
    pushed: delivery.sent.size,
    removed: Array.isArray(removal) ? removal.length : 0,
    ...(withheld.length > 0 && { withheld }),
    ...(error && { refusal: { ids: [...delivery.refused, ...differing, ...delivery.differing], error } }),
  };
}

/** The ids of the checkpoints whose commit and parent both exist. A missing commit would fail the whole push. */
async function findUndamaged(repo: Clone, catalog: Catalog, refs: readonly CheckpointRef[]): Promise<Set<string>> {
  const checkpoints = await catalog.load(refs);
  const parents = await sizesOf(
    repo,
    checkpoints.flatMap(({ parent }) => parent ?? []),
  );
  return new Set(checkpoints.flatMap(({ id, parent }) => (!parent || parents.has(parent) ? id : [])));
}

function describeRefusal(
  repo: Clone,
  { sent, refused, complaint }: Delivery,
  differing: readonly string[],
): GitbakError | undefined {
  const others = sent.size > 0 ? `; it took ${plural(sent.size, 'other')}` : '';
  if (refused.length > 0) {
    const message = `the remote refused ${plural(refused.length, 'checkpoint')}, starting with ${refused[0]}${others}: ${complaint}`;
    return new GitbakError('git', withoutCredentials(message), {
      code: 'refused',
      hint: 'they stay here; gitbak check tells if they are damaged, and gitbak forget takes out a file that is the cause',
    });
  }
  if (differing.length === 0) return undefined;
  const count = plural(differing.length, 'checkpoint');
  return new GitbakError(
    'refused',
    `the remote holds other commits under the names of ${count}, such as ${differing[0]}${others}`,
    {
      code: 'differs',
      hint: `nothing is ever forced; to give this clone a new name there, run: rm ${shellWord(stateOf(repo).remotes.path)}`,
    },
  );
}

// After a push has worked, drop each URL or path that has never worked. It was most likely a typo, and no command
// removes it from the record.
async function forgetMistypedUrls(repo: Clone): Promise<void> {
  const isMistyped = (state: RemoteState): boolean =>
    !state.wasReached && state.pushed.length === 0 && state.error !== null && isLocation(repo, state.remote);
  if (!readRemoteRecord(repo)?.remotes.some(isMistyped)) return;
  await updateRemoteRecord(repo, (record) => {
    record.remotes = record.remotes.filter((state) => !isMistyped(state));
  });
}
