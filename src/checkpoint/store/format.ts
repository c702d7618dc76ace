// Storage format 1, as docs/format.md describes it. What is released here can never change.

import { type Commit, subjectOf } from '../../git/objects/commit.js';
import type { NestedState } from '../../state/records.js';
import { usageError } from '../../support/errors.js';
import { shortHash } from '../../support/hash.js';
import { isPrintable, localTime, parseJson, UNPRINTABLE } from '../../support/text.js';

/** Why gitbak itself labelled a checkpoint. */
export type CheckpointReason = 'staged' | 'restore' | 'finish' | 'exec' | 'push';

export interface Checkpoint {
  /** `<session>/<number>`. */
  id: string;
  session: string;
  number: number;
  commit: string;
  tree: string;
  /** HEAD when it was taken. Null before the first commit. */
  parent: string | null;
  /** ISO 8601, in UTC. */
  time: string;
  label: string | null;
  /** Null if there is no label, or the user gave it. */
  reason: CheckpointReason | null;
  /** `.` for the main work tree, else git's name for the linked one. Null if it was not recorded. */
  workTree: string | null;
  /** The branch that the session branch started from. */
  startedFrom: string | null;
  /** The branch that HEAD was on. Null if it was detached, or that was not recorded. */
  branch?: string | null;
  /** The repositories inside the work tree that it covers. Absent if there are none. */
  nested?: NestedState[];
}

export type CheckpointFields = Omit<Checkpoint, 'id' | 'commit' | 'tree' | 'parent'>;

/** A secret that a tracked file has gained since the user last committed it. */
export interface NewSecret {
  path: string;
  /** In words, such as `a GitHub token`. */
  kind: string;
  /** A hash, which tells it from other secrets. */
  fingerprint: string;
}

/** What a checkpoint notes about its own content. */
export interface Contents {
  /** The new files that the user had staged. Other new files count as untracked, though a checkpoint holds them. */
  addedByUser: readonly string[] | 'all';
  secrets: readonly NewSecret[];
}

export const CHECKPOINT_FORMAT = 1;
export const DEFAULT_PREFIX = '[gitbak] Automatic checkpoint';
export const CHECKPOINT_REFS = 'refs/gitbak/';
/** In a vault: for each checkpoint that has private files, a commit of those alone, under the same id. */
export const PRIVATE_REFS = 'refs/gitbak-private/';
/** In a vault: the refs that the clone has deleted, under the time at which it did. */
export const ATTIC_REFS = 'refs/gitbak-attic/';
/** In a vault: the commits that the clone holds without a ref, which are its stash and a detached HEAD. */
export const HELD_REFS = 'refs/gitbak-held/';
/** In a vault: what the log of events names, and the clone may have no ref for. */
export const KEPT_REFS = 'refs/gitbak-kept/';
/** In a backup: the commit that tells what the vault is besides its objects. */
export const BACKUP_REF = 'refs/gitbak-backup';
/** The message of the commit that holds the staged versions at one look. */
export const STAGED_MESSAGE = 'Staged versions\n';
export const LONGEST_TEXT = 1000;

const LONGEST_SESSION_BYTES = 120;
/** A pattern for `--grep`, so that git leaves out most of the commits that `recognize` would reject. */
export const SUBJECT_FILTER = ' #[0-9]+ - [0-9]{4}-';

export const SECRETS_FILTER = '^Gitbak-Secrets: ';

const NO_COMMIT = 'none';

const DETACHED = 'HEAD';
const MOST_PATHS_NOTED = 100;
const ID = /^[^/]+\/[1-9]\d{0,14}$/;
const SUBJECT = /^.* #(\d{1,15}) - \d{4}-\d\d-\d\d \d\d:\d\d:\d\d$/;

export function checkpointRef(id: string): string {
  return `${CHECKPOINT_REFS}${id}`;
}

export function checkpointId(session: string, number: number): string {
  return `${session}/${number}`;
}

/** The ids that the text may stand for: as it is, as git names the ref, or with the branch's name not encoded. */
export function spellingsOfId(text: string): string[] {
  const [, branch, number] = /^(.+)\/(\d+)$/.exec(text) ?? [];
  return branch ? [text, text.replace(/^(refs\/)?gitbak\//, ''), `${branchSession(branch)}/${number}`] : [];
}

/**
 * The WHEN that means this commit, of the work tree's repository or of the repository in the folder `inside`. No ref
 * can have such a name.
 */
export function commitId(commit: string | null, inside: string = ''): string {
  return `commit:${commit?.slice(0, 12) ?? NO_COMMIT}${folderSuffix(inside)}`;
}

/** Ends the name of something that belongs to the repository in this folder. */
export function folderSuffix(inside: string): string {
  return inside && `@${inside.replaceAll('%', '%25').replace(UNPRINTABLE, encodeURIComponent)}`;
}

/** Undefined if the text is not of that form. */
export function parseCommitId(text: string): { commit: string | null; inside?: string } | undefined {
  const [, name, folder] = new RegExp(`^commit:([0-9a-f]{7,64}|${NO_COMMIT})(?:@(.+))?$`, 's').exec(text) ?? [];
  const inside = folder?.replace(/(%[0-9A-F]{2})+/g, (hex) => Buffer.from(hex.replaceAll('%', ''), 'hex').toString());
  return name === undefined ? undefined : { commit: name === NO_COMMIT ? null : name, inside };
}

export function isCommitId(id: string): boolean {
  return id.startsWith('commit:');
}

export function parseId(id: string): { session: string; number: number } | undefined {
  const slash = id.indexOf('/');
  return ID.test(id) ? { session: id.slice(0, slash), number: Number(id.slice(slash + 1)) } : undefined;
}

export function branchSession(branch: string): string {
  const name = branch.replace(/[%/@]/g, percentEncode);
  // Match `shadow` in any letter case, because a file system may not tell `Shadow` from `shadow`.
  return shorten(/^shadow(\+|$)/i.test(name) ? name.replace(/^./, percentEncode) : name);
}

export function shadowSession(workTreeId: string): string {
  return workTreeId === '.' ? 'shadow' : shorten(`shadow+${workTreeId.replace(/[%@]/g, percentEncode)}`);
}

export function isShadowSession(session: string): boolean {
  return /^shadow(\+|$)/.test(session);
}

export function remoteSession(machine: string, session: string): string {
  return `${machine}@${session}`;
}

export function isFetchedSession(session: string): boolean {
  return session.includes('@');
}

export function validateLabel(label: string | undefined): void {
  if (label === undefined || (label.trim() !== '' && label.length <= LONGEST_TEXT)) return;
  throw usageError(
    `a label must have between 1 and ${LONGEST_TEXT} characters`,
    'give a few words, as in: gitbak now -m "tests pass"',
  );
}

export function formatMessage(prefix: string, fields: CheckpointFields, contents: Contents): string {
  const trailers = Object.entries({
    Format: String(CHECKPOINT_FORMAT),
    Session: fields.session,
    Worktree: fields.workTree,
    Time: fields.time,
    From: fields.startedFrom,
    Label: fields.label,
    Reason: fields.reason,
    Nested: fields.nested ? JSON.stringify(fields.nested) : null,
    Branch: fields.branch === branchNamedBy(fields.session) ? null : (fields.branch ?? DETACHED),
  }).flatMap(([key, value]) => (value === null ? [] : `Gitbak-${key}: ${encodeValue(value)}\n`));
  return `${prefix} #${fields.number} - ${localTime(fields.time)}\n\n${trailers.join('')}${formatContents(contents)}`;
}

export function contentsOf(commit: Commit): Contents {
  return {
    addedByUser:
      readTrailer(commit, 'Added') === 'all'
        ? 'all'
        : readList<string>(commit, 'Added', (path) => typeof path === 'string'),
    secrets: readList<NewSecret>(commit, 'Secrets', (secret) => typeof secret?.path === 'string'),
  };
}

/** The message of a checkpoint from which these paths are taken out. */
export function messageWithout(commit: Commit, isTakenOut: (path: string) => boolean): string {
  const { addedByUser, secrets } = contentsOf(commit);
  return (
    commit.message.replace(/^Gitbak-(Added|Secrets): .*\n/gm, '') +
    formatContents({
      addedByUser: addedByUser === 'all' ? addedByUser : addedByUser.filter((path) => !isTakenOut(path)),
      secrets: secrets.filter(({ path }) => !isTakenOut(path)),
    })
  );
}

export function toCheckpoint(session: string, number: number, commit: Commit): Checkpoint {
  const trailer = (key: string): string | null => readTrailer(commit, key);
  const nested = readList<NestedState>(
    commit,
    'Nested',
    (state) => typeof state?.path === 'string' && typeof state.id === 'string',
  );
  return {
    id: checkpointId(session, number),
    session,
    number,
    commit: commit.oid,
    tree: commit.tree,
    parent: commit.parents[0] ?? null,
    time: new Date(Date.parse(trailer('Time') ?? '') || commit.time).toISOString(),
    label: trailer('Label'),
    reason: trailer('Reason') as CheckpointReason | null,
    workTree: trailer('Worktree'),
    startedFrom: trailer('From'),
    branch: trailer('Branch') === DETACHED ? null : (trailer('Branch') ?? branchNamedBy(session)),
    ...(nested.length > 0 && { nested }),
  };
}

export function formatOf(commit: Commit): number {
  return Number(readTrailer(commit, 'Format') ?? CHECKPOINT_FORMAT);
}

export function isAutomaticSubject(subject: string): boolean {
  return SUBJECT.test(subject);
}

/** Tells an automatic commit from a manual one by its subject. A commit that the Go tool made has no session. */
export function recognize(commit: Commit): { number: number; session: string | null } | undefined {
  const number = SUBJECT.exec(subjectOf(commit))?.[1];
  if (!number || commit.parents.length > 1) return undefined;
  return { number: Number(number), session: readTrailer(commit, 'Session') };
}

function readList<T>(commit: Commit, key: string, isSound: (item: T) => unknown): T[] {
  const items = parseJson(readTrailer(commit, key) ?? '[]');
  return Array.isArray(items) ? items.filter(isSound) : [];
}

function branchNamedBy(session: string): string | null {
  const own = session.slice(session.indexOf('@') + 1);
  return isShadowSession(own)
    ? null
    : own.replace(/%([0-9A-F]{2})/g, (_, hex) => String.fromCharCode(Number.parseInt(hex, 16)));
}

function formatContents({ addedByUser, secrets }: Contents): string {
  const added = addedByUser === 'all' || addedByUser.length > MOST_PATHS_NOTED ? 'all' : JSON.stringify(addedByUser);
  return Object.entries({ Added: added, Secrets: JSON.stringify(secrets.slice(0, MOST_PATHS_NOTED)) })
    .flatMap(([key, value]) => (value === '[]' ? [] : `Gitbak-${key}: ${encodeValue(value)}\n`))
    .join('');
}

function readTrailer({ message }: Commit, key: string): string | null {
  const marker = `\nGitbak-${key}: `;
  const start = message.indexOf(marker);
  return start === -1 ? null : decodeValue(message.slice(start + marker.length).split('\n', 1)[0] ?? '');
}

// A value that would not survive as a plain trailer is written as a JSON string.
function encodeValue(value: string): string {
  return isPrintable(value) && value === value.trim() && !value.startsWith('"') ? value : JSON.stringify(value);
}

function decodeValue(value: string): string {
  return value.startsWith('"') ? String(parseJson(value) ?? value) : value;
}

function percentEncode(character: string): string {
  return `%${character.charCodeAt(0).toString(16).toUpperCase()}`;
}

function shorten(name: string): string {
  if (Buffer.byteLength(name) <= LONGEST_SESSION_BYTES) return name;
  const start = Buffer.from(name)
    .toString('utf8', 0, 100)
    .replace(/\ufffd+$/, '');
  return `${start}-${shortHash(name)}`;
}
