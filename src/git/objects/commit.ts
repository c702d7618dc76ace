import type { CommandResult } from '../../process/types.js';
import type { GitConfig } from '../config.js';
import type { Repository } from '../stores.js';
import { type GitObject, makeObject } from './objects.js';

export interface Commit extends CommitDraft {
  oid: string;
  /** When it was committed, in milliseconds. */
  time: number;
}

/** Each as `Name <email>`. */
export interface Identity {
  author: string;
  committer: string;
}

/** How the result of an operation names a commit. */
export interface CommitLine {
  commit: string;
  subject: string;
}

export interface CommitDraft {
  tree: string;
  parents: string[];
  message: string;
  /** Each as `Name <email> seconds zone`. */
  author: string;
  committer: string;
}

export interface UserCommit {
  message?: string;
  onTerminal?: boolean;
  signal?: AbortSignal;
}

export const FALLBACK_PERSON = 'gitbak <gitbak@localhost>';

/** With the `config` at hand, it usually takes one process instead of two. */
export async function readIdentity(repo: Repository, config?: GitConfig): Promise<Identity> {
  const ask = (word: string): Promise<string> => repo.git.text(['var', word], { allow: [128] });
  // The list has both people, after the config. Where git would refuse to commit, it makes up a name or an address, or
  // leaves the name empty.
  const list = config?.get('user.name') && config.get('user.email') ? await ask('-l') : '';
  const read = async (variable: string): Promise<string> => {
    const listed = list.split(`\n${variable}=`).slice(1).at(-1);
    return /^[^ ].*>/.exec(listed ?? (await ask(variable)))?.[0] ?? FALLBACK_PERSON;
  };
  const [author, committer] = await Promise.all([read('GIT_AUTHOR_IDENT'), read('GIT_COMMITTER_IDENT')]);
  return { author, committer };
}

/** A person and a time, as a commit records them. */
export function signature(person: string, time: number): string {
  const minutes = -new Date(time).getTimezoneOffset();
  const zone = String(Math.floor(Math.abs(minutes) / 60) * 100 + Math.floor(Math.abs(minutes) % 60)).padStart(4, '0');
  return `${person} ${Math.floor(time / 1000)} ${minutes < 0 ? '-' : '+'}${zone}`;
}

export function makeCommit(repo: Repository, { tree, parents, author, committer, message }: CommitDraft): GitObject {
  const headers = [`tree ${tree}`, ...parents.map((oid) => `parent ${oid}`), `author ${author}`];
  return makeObject(repo, 'commit', Buffer.from(`${headers.join('\n')}\ncommitter ${committer}\n\n${message}`));
}

/** The draft's tree must already be written. */
export function writeSignedCommit(repo: Repository, draft: CommitDraft): Promise<string> {
  const args = ['commit-tree', '-S', ...draft.parents.flatMap((oid) => ['-p', oid]), draft.tree];
  return repo.git.text(args, {
    stdin: draft.message,
    env: { ...personVariables('AUTHOR', draft.author), ...personVariables('COMMITTER', draft.committer) },
    config: { 'i18n.commitEncoding': 'UTF-8' },
  });
}

export function subjectOf({ message }: Commit): string {
  return message.split('\n', 1)[0] ?? '';
}

export function lineOf(commit: Commit): CommitLine {
  return { commit: commit.oid, subject: subjectOf(commit) };
}

export function parseCommit({ oid, content }: GitObject): Commit {
  const split = content.indexOf('\n\n');
  const text = decode(content, /^encoding (.+)$/m.exec(content.toString('latin1', 0, split))?.[1]);
  const headers = text.slice(0, text.indexOf('\n\n'));
  return {
    oid,
    tree: /^tree (\w+)/.exec(headers)?.[1] ?? '',
    parents: [...headers.matchAll(/^parent (\w+)$/gm)].map(([, parent = '']) => parent),
    author: /^author (.*)$/m.exec(headers)?.[1] ?? '',
    committer: /^committer (.*)$/m.exec(headers)?.[1] ?? '',
    time: Number(/^committer .*> (\d+) /m.exec(headers)?.[1] ?? 0) * 1000,
    message: text.slice(headers.length + 2),
  };
}

/** Commits the index with the user's hooks and signing, and with their editor if there is no message. */
export function commitAsUser(repo: Repository, { message, onTerminal, signal }: UserCommit): Promise<CommandResult> {
  const args = ['commit', '--quiet', ...(message === undefined ? [] : [`--message=${message}`])];
  return repo.git.run(args, { asUser: true, allow: 'any', signal, style: onTerminal ? 'terminal' : 'isolated' });
}

function personVariables(role: string, signed: string): Record<string, string> {
  const [, name = '', email = '', date = ''] = /^(.*?) ?<(.*)> (.*)$/.exec(signed) ?? [];
  return { [`GIT_${role}_NAME`]: name, [`GIT_${role}_EMAIL`]: email, [`GIT_${role}_DATE`]: `@${date}` };
}

function decode(content: Buffer, encoding: string | undefined): string {
  try {
    return encoding ? new TextDecoder(encoding).decode(content) : content.toString();
  } catch {
    return content.toString();
  }
}
