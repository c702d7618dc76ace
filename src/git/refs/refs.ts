import { MOST_ARGUMENTS } from '../../platform/launch.js';
import { removeCommand } from '../../platform/shell.js';
import { inBatches } from '../../support/lists.js';
import { gitSaidNo, type RunOptions } from '../git.js';
import type { Repository } from '../stores.js';
import { flushReftable, locksOnAllRefs } from './ref-files.js';

export interface RefUpdate {
  ref: string;
  /** Null for a ref that must not exist yet. */
  from: string | null;
  /** Null deletes the ref. */
  to: string | null;
}

/** Names are given without the prefix that was asked for. */
export interface RefListing {
  readonly refs: [name: string, oid: string][];
  /** Equal for two listings of the same refs, and quicker to compare. */
  text: string;
  /** Refs whose files or names git cannot read. */
  broken: string[];
}

/** Each ref's object, by its full name. */
type Refs = Map<string, string>;

export const BRANCH_REFS = 'refs/heads/';
export const TAG_REFS = 'refs/tags/';
export const STASH_REF = 'refs/stash';
export const REMOTE_REFS = 'refs/remotes/';

export async function listRefs(repo: Repository, prefix: string): Promise<RefListing> {
  const { stdout, stderr } = await repo.git.run(['for-each-ref', '--format=%(objectname) %(refname)', prefix]);
  const text = stdout.toString();
  const warnings = [...stderr.toString().matchAll(/ignoring (?:broken ref|ref with broken name) (.+)/g)];
  return {
    text,
    get refs(): RefListing['refs'] {
      const width = text.indexOf(' ');
      return text
        .split('\n')
        .slice(0, -1)
        .map((line) => [line.slice(width + 1 + prefix.length), line.slice(0, width)]);
    },
    broken: warnings.map(([, ref = '']) => ref.slice(prefix.length)),
  };
}

/**
 * Every ref, or those under the prefixes. Symbolic refs are left out, and so are the refs that each work tree has for
 * itself.
 */
export async function listAllRefs(repo: Repository, prefixes?: readonly string[]): Promise<Refs> {
  return parseRefs([await readAllRefs(repo, prefixes)]);
}

/**
 * `listAllRefs` for two repositories, less the refs under `prefix` that are alike in both, of which there may be
 * thousands.
 */
export async function listRefsOfBoth(one: Repository, other: Repository, prefix: string): Promise<[Refs, Refs]> {
  const [ours, theirs] = await Promise.all([readAllRefs(one), readAllRefs(other)]);
  const [ourLines, theirLines]: [Buffer[], Buffer[]] = [[], []];
  let place = 0;
  for (let start = 0, end = ours.indexOf(10) + 1; end > 0; start = end, end = ours.indexOf(10, start) + 1) {
    const line = ours.subarray(start, end);
    // Both lists are sorted, so the search goes on from the last match.
    const match = line.includes(` ${prefix}`) ? theirs.indexOf(line, place) : -1;
    if (match === -1) ourLines.push(line);
    else if (match > place) theirLines.push(theirs.subarray(place, match));
    if (match !== -1) place = match + line.length;
  }
  return [parseRefs(ourLines), parseRefs([...theirLines, theirs.subarray(place)])];
}

async function readAllRefs(repo: Repository, prefixes: readonly string[] = []): Promise<Buffer> {
  return (await repo.git.run(['for-each-ref', '--format=%(objectname) %(refname) %(symref)', ...prefixes])).stdout;
}

function parseRefs(lines: readonly Buffer[]): Refs {
  const rows = (
    Buffer.concat(lines)
      .toString()
      .match(/[^\n]+/g) ?? []
  ).map((line) => line.split(' '));
  return new Map(
    rows.flatMap(([oid = '', ref = '', target]) =>
      target || /^refs\/(bisect|worktree|rewritten)\//.test(ref) ? [] : [[ref, oid]],
    ),
  );
}

/** Without the prefix of a branch or a tag. */
export function shortName(ref: string): string {
  return ref.replace(/^refs\/(heads|remotes|tags)\//, '');
}

export async function packRefs(repo: Repository): Promise<void> {
  await repo.git.run(['pack-refs', '--all']);
}

/** The full names of the refs under these prefixes that reach one of the commits. */
export async function refsContaining(
  repo: Repository,
  prefixes: readonly string[],
  commits: readonly string[],
): Promise<string[]> {
  const found = new Set<string>();
  for (const batch of inBatches(commits, MOST_ARGUMENTS)) {
    const args = [
      'for-each-ref',
      '--format=%(if)%(symref)%(then)%(else)%(refname)%(end)',
      ...batch.map((commit) => `--contains=${commit}`),
      ...prefixes,
    ];
    for (const name of await repo.git.lines(args)) if (name) found.add(name);
  }
  return [...found];
}

/** All or nothing, and each ref is checked against its old value. */
export async function updateRefs(repo: Repository, reason: string, updates: readonly RefUpdate[]): Promise<void> {
  if (updates.length === 0) return;
  const commands = updates.map(({ ref, from, to }) => {
    if (to === null) return `delete ${ref}\0${from ?? ''}`;
    return from === null ? `create ${ref}\0${to}` : `update ${ref}\0${to}\0${from}`;
  });
  // Between start and commit, input that is cut short by a kill changes nothing.
  const stdin = `start\0${commands.join('\0')}\0commit\0`;
  const args = ['update-ref', '-m', reason, '-z', '--stdin'];
  const result = await repo.git.run(args, { stdin, allow: 'any' });
  if (result.exitCode === 0) return repo.isReftable ? flushReftable(repo) : undefined;
  // With reftable, git does not say which file is in the way.
  const locks = locksOnAllRefs(repo);
  throw gitSaidNo(
    args,
    result,
    locks.length > 0 ? `if no git command is running, run: ${removeCommand(locks)}` : undefined,
  );
}

export async function resolveCommit(repo: Repository, ref: string, options?: RunOptions): Promise<string | null> {
  return (
    (await repo.git.text(['rev-parse', '--quiet', '--verify', `${ref}^{commit}`], { ...options, allow: [1] })) || null
  );
}

/** The email address of whoever made each annotated tag, by its ref. */
export async function listTaggers(repo: Repository): Promise<Map<string, string>> {
  const lines = await repo.git.text(['for-each-ref', '--format=%(refname) %(taggeremail)', TAG_REFS]);
  return new Map([...lines.matchAll(/^(\S+) <(.*)>$/gm)].map(([, ref = '', address = '']) => [ref, address]));
}
