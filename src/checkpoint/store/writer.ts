import {
  type CommitDraft,
  type Identity,
  makeCommit,
  readIdentity,
  signature,
  writeSignedCommit,
} from '../../git/objects/commit.js';
import { writeObjects } from '../../git/objects/loose.js';
import type { BuiltTree } from '../../git/objects/tree.js';
import { toText } from '../../git/paths.js';
import type { Repository } from '../../git/stores.js';
import type { SavingSettings } from '../../state/records.js';
import type { Clock } from '../../support/clock.js';
import type { PrivateSnapshot, Snapshot } from '../scan/snapshot.js';
import { noteAdditions, writeNewObjects } from './additions.js';
import { type Checkpoint, type CheckpointReason, checkpointId, formatMessage, isShadowSession } from './format.js';
import type { SessionRefs } from './session-refs.js';

export interface Note {
  label?: string;
  reason?: CheckpointReason;
}

export interface WriterOptions extends Pick<SavingSettings, 'prefix' | 'sign'> {
  session: string;
  startedFrom: string | null;
  clock: Clock;
}

/** Writes a checkpoint's trees and commit. Nothing refers to them until its ref is made. */
export class CheckpointWriter {
  readonly #repo: Repository;
  readonly #options: WriterOptions;
  #identity: { config: string; people: Identity } | undefined;

  constructor(repo: Repository, options: WriterOptions) {
    this.#repo = repo;
    this.#options = options;
  }

  /** The checkpoint gets the session's next number. */
  async write({ highest, last }: SessionRefs, tree: BuiltTree, snapshot: Snapshot, note: Note): Promise<Checkpoint> {
    const number = highest + 1;
    const { head, config, secrets, store } = snapshot;
    const { session, startedFrom, prefix, sign, clock } = this.#options;
    if (this.#identity?.config !== config.fingerprint) {
      this.#identity = { config: config.fingerprint, people: await readIdentity(this.#repo, config) };
    }
    const now = clock.now();
    const fields = {
      session,
      number,
      time: new Date(now).toISOString(),
      label: note.label ?? null,
      reason: note.reason ?? null,
      workTree: this.#repo.workTreeId,
      startedFrom,
      branch: head.branch,
      ...(snapshot.nested.length > 0 && { nested: snapshot.nested }),
    };
    // A shadow checkpoint never lands on a branch, so nothing asks who added its files.
    const addedByUser = isShadowSession(session) ? [] : snapshot.addedByUser.map(toText);
    const draft: CommitDraft = {
      tree: tree.oid,
      parents: head.commit ? [head.commit] : [],
      message: formatMessage(prefix, fields, { addedByUser, secrets }),
      author: signature(this.#identity.people.author, now),
      committer: signature(this.#identity.people.committer, now),
    };
    const unsigned = makeCommit(this.#repo, draft);
    await writeNewObjects(store, sign ? tree.objects : [...tree.objects, unsigned], { head, last });
    const commit = sign ? await writeSignedCommit(store, draft) : unsigned.oid;
    if (tree === snapshot.tree) noteAdditions(commit, snapshot);
    return { id: checkpointId(session, number), ...fields, commit, tree: tree.oid, parent: head.commit };
  }

  /**
   * The commit of a checkpoint's private files. It has no parent, so that no history links it to a commit that can be
   * pushed.
   */
  async writePrivate({ id, time }: Checkpoint, { tree, store }: PrivateSnapshot): Promise<string> {
    const author = signature(this.#identity?.people.author ?? '', Date.parse(time));
    const commit = makeCommit(store, {
      tree: tree.oid,
      parents: [],
      author,
      committer: author,
      message: `Private files of ${id}\n`,
    });
    await writeObjects(store, [...tree.objects, commit]);
    return commit.oid;
  }
}
