import { readCommit, readCommits, walkHistory } from '../../git/history.js';
import type { Commit } from '../../git/objects/commit.js';
import { readHead } from '../../git/refs/head.js';
import { filesOfRefs, hasRefsUnder } from '../../git/refs/ref-files.js';
import { listRefs, type RefListing } from '../../git/refs/refs.js';
import type { Repository } from '../../git/stores.js';
import { settledStampOf } from '../../platform/files.js';
import { shellWord } from '../../platform/shell.js';
import { newerFormat } from '../../state/file.js';
import { type GitbakError, repositoryError, toFailure } from '../../support/errors.js';
import { shortHash } from '../../support/hash.js';
import { pluck } from '../../support/lists.js';
import { quoted } from '../../support/text.js';
import {
  branchSession,
  CHECKPOINT_FORMAT,
  CHECKPOINT_REFS,
  type Checkpoint,
  formatOf,
  isFetchedSession,
  PRIVATE_REFS,
  parseId,
  recognize,
  SUBJECT_FILTER,
  shadowSession,
  spellingsOfId,
  toCheckpoint,
} from './format.js';
import { findRewritten } from './rewritten.js';

export interface CheckpointRef {
  id: string;
  session: string;
  number: number;
  commit: string;
  /** The clone has no such ref: it is hidden, or was lost. */
  isInVaultOnly?: boolean;
  /** What the clone's ref names instead, since another tool has rewritten it. */
  rewrittenAs?: string;
}

export interface TimelineEntry {
  checkpoint: Checkpoint;
  /** The checkpoint before it in its session. */
  before?: Pick<Checkpoint, 'commit' | 'number'>;
}

/** How far back a branch is searched for checkpoints that have no refs. */
export const HISTORY_SEARCHED = 20_000;

const FIRST_BATCH = 64;
const LARGEST_BATCH = 2048;

/** Every checkpoint ref at one moment. Commits are read only as they are asked for. */
export class Catalog {
  /** Each session's refs, newest first. */
  readonly sessions = new Map<string, CheckpointRef[]>();
  /** The ids of refs that git cannot read. */
  readonly broken: string[];
  /** Refs that git can read, and that are not named like a checkpoint. */
  readonly strays: [name: string, oid: string][] = [];
  /** The commit of each checkpoint's private files, by its id. */
  readonly privates = new Map<string, string>();
  /** Set if the vault could not be read. The checkpoints that only the vault holds may then be missing. */
  vaultFailure: GitbakError | undefined;
  readonly #repo: Repository;
  readonly #loaded = new Map<CheckpointRef, Checkpoint | undefined>();
  readonly #newerFormats = new Map<string, number>();
  #fingerprint: string | undefined;
  #withoutRefs: { tip: string | null; found: ReturnType<typeof commitsOfGoTool> } | undefined;

  static async read(repo: Repository): Promise<Catalog> {
    // A vault that fails must not stop what the clone can do alone.
    let vaultProblem: string | undefined;
    const inVault = async (prefix: string): Promise<RefListing | undefined> => {
      try {
        if (!repo.vault || !hasRefsUnder(repo.vault, prefix)) return undefined;
        const listing = await listRefs(repo.vault, prefix);
        if (listing.broken[0]) vaultProblem = `git cannot read its ref ${quoted(prefix + listing.broken[0])}`;
        return listing;
      } catch (error) {
        vaultProblem = toFailure(error).message;
        return undefined;
      }
    };
    const [{ refs, text, broken }, copies, privates] = await Promise.all([
      listRefs(repo, CHECKPOINT_REFS),
      inVault(CHECKPOINT_REFS),
      inVault(PRIVATE_REFS),
    ]);
    const extra = new Map(copies?.text === text ? [] : copies?.refs.filter(([id]) => parseId(id)));
    const rewritten = extra.size > 0 ? await findRewritten(repo, refs, extra) : extra;
    if (extra.size > 0) for (const [id] of refs) extra.delete(id);
    const catalog = new Catalog(repo, refs.concat([...extra]), broken);
    for (const ref of extra.size + rewritten.size > 0 ? catalog.allRefs() : []) {
      const commit = rewritten.get(ref.id);
      if (commit) Object.assign(ref, { commit, rewrittenAs: ref.commit });
      if (commit || extra.has(ref.id)) ref.isInVaultOnly = true;
    }
    for (const [id, commit] of privates?.refs ?? []) catalog.privates.set(id, commit);
    if (vaultProblem) {
      const message = `the vault cannot be read, so the checkpoints and private files that only it holds are missing: ${vaultProblem}`;
      catalog.vaultFailure = repositoryError(
        message,
        `see the damage with: git --git-dir ${shellWord(repo.vault?.root ?? '')} fsck`,
      );
    }
    return catalog;
  }

  /**
   * A stamp that changes when a checkpoint is added or removed. Undefined right after such a change, since a second
   * change could get the same file time.
   */
  static settledStamp(repo: Repository): string | undefined {
    const places = [repo, repo.vault ?? []].flat();
    return settledStampOf(
      places.flatMap((each) => [CHECKPOINT_REFS, PRIVATE_REFS].flatMap((prefix) => filesOfRefs(each, prefix))),
    );
  }

  private constructor(repo: Repository, refs: [string, string][], broken: string[]) {
    this.#repo = repo;
    this.broken = broken;
    // There may be tens of thousands of refs, and destructuring an array is slow until V8 has optimised it.
    for (const ref of refs) {
      const parsed = parseId(ref[0]);
      if (!parsed) {
        this.strays.push(ref);
        continue;
      }
      const entry = { id: ref[0], session: parsed.session, number: parsed.number, commit: ref[1] };
      if (!this.sessions.get(entry.session)?.push(entry)) this.sessions.set(entry.session, [entry]);
    }
    for (const list of this.sessions.values()) list.sort((one, other) => other.number - one.number);
  }

  /**
   * Throws if the vault could not be read. Call it where a checkpoint that is not listed would be taken for deleted.
   */
  refuseIfIncomplete(): void {
    if (this.vaultFailure) throw this.vaultFailure;
  }

  /** The refs that this clone made, in any of its work trees. */
  ownRefs(): CheckpointRef[] {
    return joined([...this.sessions].filter(([session]) => !isFetchedSession(session)).map(([, refs]) => refs));
  }

  /** True in a fresh clone after a fetch, for example. A WHEN then refers to the fetched checkpoints. */
  get hasOnlyFetched(): boolean {
    return this.sessions.size > 0 && [...this.sessions.keys()].every(isFetchedSession);
  }

  allRefs(): CheckpointRef[] {
    return joined([...this.sessions.values()]);
  }

  /**
   * The commits of all checkpoints and of their private files, and the versions that other tools have rewritten them
   * to.
   */
  commits(): string[] {
    return [
      ...this.allRefs().flatMap(({ commit, rewrittenAs }) => (rewrittenAs ? [commit, rewrittenAs] : commit)),
      ...this.privates.values(),
    ];
  }

  /** Equal for the same checkpoints. */
  fingerprint(): string {
    this.#fingerprint ??= shortHash(pluck(this.allRefs(), 'commit').join());
    return this.#fingerprint;
  }

  refWithId(text: string): CheckpointRef | undefined {
    const ids = spellingsOfId(text);
    return this.allRefs().find(({ id }) => ids.includes(id));
  }

  /** Checkpoints whose commits are missing are left out. */
  async load(refs: readonly CheckpointRef[]): Promise<Checkpoint[]> {
    const unread = refs.filter((ref) => !this.#loaded.has(ref));
    const commits = await readCommits(this.#repo, pluck(unread, 'commit'));
    for (const [index, ref] of unread.entries()) {
      const commit = commits[index];
      this.#loaded.set(ref, commit && toCheckpoint(ref.session, ref.number, commit));
      if (commit && formatOf(commit) > CHECKPOINT_FORMAT) this.#newerFormats.set(ref.id, formatOf(commit));
    }
    return refs.flatMap((ref) => this.#loaded.get(ref) ?? []);
  }

  loadAll(): Promise<Checkpoint[]> {
    return this.load(this.allRefs());
  }

  /** Why a loaded checkpoint may be listed, and not restored or pruned: a newer gitbak wrote it. */
  refusalOf({ id }: Checkpoint): GitbakError | undefined {
    const format = this.#newerFormats.get(id);
    return format === undefined ? undefined : newerFormat(`checkpoint ${id}`, format, CHECKPOINT_FORMAT);
  }

  async privateTreeOf(id: string | undefined): Promise<string | undefined> {
    return (await readCommit(this.#repo, this.privates.get(id ?? '')))?.tree;
  }

  /** The trees of the checkpoints' files, and of their private files. */
  async treesOf(checkpoints: readonly Checkpoint[]): Promise<{ id: string; tree: string; isInVaultOnly: boolean }[]> {
    const hidden = new Set(this.allRefs().flatMap(({ id, isInVaultOnly }) => (isInVaultOnly ? id : [])));
    const ids = checkpoints.flatMap(({ id }) => (this.privates.has(id) ? id : []));
    const commits = await readCommits(
      this.#repo,
      ids.map((id) => this.privates.get(id) ?? ''),
    );
    return [
      ...checkpoints.map(({ id, tree }) => ({ id, tree, isInVaultOnly: hidden.has(id) })),
      ...commits.flatMap((commit, index) =>
        commit ? { id: ids[index] ?? '', tree: commit.tree, isInVaultOnly: true } : [],
      ),
    ];
  }

  async newestOf(session: string): Promise<Checkpoint | undefined> {
    return (await this.load(this.sessions.get(session)?.slice(0, 1) ?? []))[0];
  }

  /** This work tree's newest checkpoint, which may be one that the Go tool made. */
  async newest(): Promise<Checkpoint | undefined> {
    for await (const { checkpoint } of this.timeline()) return checkpoint;
    return undefined;
  }

  /** What `last` means. */
  async newestToRestore(): Promise<Checkpoint | undefined> {
    for await (const { checkpoint } of this.timeline(this.hasOnlyFetched)) return checkpoint;
    return undefined;
  }

  /** This work tree's newest checkpoint that has a ref. */
  async newestWithRef(): Promise<Checkpoint | undefined> {
    for await (const { checkpoint } of this.withRefs(false)) return checkpoint;
    return undefined;
  }

  /** Newest first: this work tree's checkpoints (or `all`), then those that the Go tool made on the current branch. */
  async *timeline(all: boolean = false): AsyncGenerator<TimelineEntry> {
    yield* this.withRefs(all);
    const { branch, commit: tip } = await readHead(this.#repo);
    const session = branch ? branchSession(branch) : shadowSession(this.#repo.workTreeId);
    let newer: Checkpoint | undefined;
    if (this.#withoutRefs?.tip !== tip) this.#withoutRefs = { tip, found: commitsOfGoTool(this.#repo, tip) };
    for (const { commit, ...automatic } of await this.#withoutRefs.found) {
      if (this.sessions.get(session)?.some((ref) => ref.commit === commit.oid)) continue;
      const older = toCheckpoint(session, automatic.number, commit);
      if (newer) yield { checkpoint: newer, before: older.number < newer.number ? older : undefined };
      newer = older;
    }
    if (newer) yield { checkpoint: newer };
  }

  /**
   * The checkpoint, with the checkpoint before it. An ordinary commit that stands in for a checkpoint has no `before`.
   */
  async entryOf(checkpoint: Checkpoint): Promise<TimelineEntry> {
    const { session, number, commit } = checkpoint;
    const refs = this.sessions.get(session) ?? [];
    const place = refs.findIndex((ref) => ref.commit === commit && ref.number === number);
    if (place !== -1 || !session) return { checkpoint, before: refs[place + 1] };
    for await (const { checkpoint: each, before } of this.timeline())
      if (each.commit === commit) return { checkpoint, before };
    return { checkpoint };
  }

  /**
   * Merges the sessions by time. Within a session the numbers decide, so a clock that jumps cannot reorder its
   * checkpoints.
   */
  async *withRefs(all: boolean): AsyncGenerator<TimelineEntry> {
    const lists = [...this.sessions].flatMap(([session, refs]) => (all || !isFetchedSession(session) ? [refs] : []));
    await this.load(lists.flatMap((refs) => refs.slice(0, 1)));
    const cursors = lists.map((refs) => ({ refs, index: 0 }));
    const timeAt = ({ refs, index }: (typeof cursors)[number]): string => {
      const ref = refs[index];
      // A checkpoint whose commit is missing sorts first, and is passed over.
      return (ref && this.#loaded.get(ref)?.time) ?? '~';
    };
    let batch = FIRST_BATCH;
    while (cursors.length > 0) {
      cursors.sort((one, other) => Number(timeAt(other) > timeAt(one)) - Number(timeAt(other) < timeAt(one)));
      const [cursor] = cursors;
      const ref = cursor?.refs[cursor.index];
      if (!cursor || !ref) return;
      const next = cursor.refs[++cursor.index];
      const checkpoint = this.#loaded.get(ref);
      const isHere = (checkpoint?.workTree ?? this.#repo.workTreeId) === this.#repo.workTreeId;
      if (checkpoint && (all || isHere)) yield { checkpoint, before: next };
      if (!next) cursors.shift();
      else if (!this.#loaded.has(next)) {
        await this.load(cursors.flatMap(({ refs, index }) => refs.slice(index, index + batch)).slice(0, batch));
        batch = Math.min(batch * 2, LARGEST_BATCH);
      }
    }
  }
}

/** The automatic commits on a branch, newest first, short of what the revisions in `not` reach. */
export async function* automaticCommits(
  repo: Repository,
  tip: string | null,
  not: readonly string[] = [],
): AsyncGenerator<{ commit: Commit; number: number; session: string | null }> {
  for await (const commit of walkHistory(repo, tip, { not, depth: HISTORY_SEARCHED, matching: SUBJECT_FILTER })) {
    const automatic = recognize(commit);
    if (automatic) yield { commit, ...automatic };
  }
}

async function commitsOfGoTool(repo: Repository, tip: string | null): Promise<{ commit: Commit; number: number }[]> {
  const found = [];
  for await (const each of automaticCommits(repo, tip)) if (each.session === null) found.push(each);
  return found;
}

// `flat` is slower, and there may be tens of thousands of refs.
function joined(lists: readonly CheckpointRef[][]): CheckpointRef[] {
  return ([] as CheckpointRef[]).concat(...lists);
}
