import { join } from 'node:path';
import { readIfPresent, statIfPresent } from '../../platform/files.js';
import type { CommandResult } from '../../process/types.js';
import { allInOrder } from '../../support/async.js';
import { GitbakError } from '../../support/errors.js';
import { inBatches, pluck } from '../../support/lists.js';
import type { GitConfig } from '../config.js';
import { gitSaidNo } from '../git.js';
import { type Conflicts, type Entry, entryOrNull, SUBMODULE } from '../objects/entry.js';
import {
  cutLoose,
  isUnsafePath,
  joinNul,
  literalPathspecs,
  type RawPath,
  splitNul,
  tellsCaseApart,
  toRawPath,
} from '../paths.js';
import type { Repository } from '../stores.js';
import { indexStamp, isIndexLarge } from './index-file.js';

/** A path whose file may differ from the index. */
export interface DirtyPath {
  path: RawPath;
  /** What the index holds, if it holds content. */
  indexed: Entry | null;
  /** True also for `git add -N` and for a conflict, where `indexed` may be null. */
  tracked: boolean;
  /** git found no file there. It knows better than lstat, which would follow a symlinked parent. */
  gone?: boolean;
}

export interface GitStatus {
  /** Where the index differs from HEAD. */
  staged: Map<RawPath, Entry | null>;
  dirty: DirtyPath[];
  unmerged: Conflicts;
  /** Submodules with edits inside, and repositories inside the work tree that git does not track. */
  nested: RawPath[];
  unreadable: Map<RawPath, string>;
}

/** The records of `git status --porcelain=v2`, and git's warnings. */
interface Records {
  records: string[];
  stderr: Buffer;
}

const UNTRACKED = ['ls-files', '-z', '--others', '--exclude-standard'];

/** With `paths`, looks only at those files and folders. */
export async function readGitStatus(
  repo: Repository,
  config: GitConfig,
  paths: readonly RawPath[] = [],
): Promise<GitStatus> {
  const status: GitStatus = { staged: new Map(), dirty: [], unmerged: [], nested: [], unreadable: new Map() };
  // Only `git status` can use the cache of untracked files.
  const isWorthTwo = paths.length === 0 && isIndexLarge(repo) && !config.isOn('core.untrackedcache');
  const { records, stderr } =
    (isWorthTwo ? await listInTwo(repo, config) : undefined) ?? (await listInOne(repo, config, paths, status));
  for (const record of records) addRecord(status, record);
  // git only warns about paths that it cannot read, and exits with 0.
  const warnings =
    /^(?:warning: could not open directory '([\s\S]*?)\/'|(?!warning:)(.+)): (Permission denied|File name too long|Input\/output error)$/gm;
  for (const [, folder, file, reason = ''] of stderr.toString('latin1').matchAll(warnings)) {
    status.unreadable.set(folder ?? file ?? '', reason);
  }
  for (const path of await findHiddenByCase(repo, config, status))
    status.unreadable.set(path, 'git overlooks it for its letter case; on this disk, core.ignorecase should be false');
  return status;
}

async function listInOne(
  repo: Repository,
  config: GitConfig,
  paths: readonly RawPath[],
  { unreadable }: GitStatus,
): Promise<Records> {
  const run = (submodules: string): Promise<CommandResult> =>
    runStatus(repo, config, ['--untracked-files=all', `--ignore-submodules=${submodules}`, ...literalPathspecs(paths)]);
  let result = await run('none');
  if (result.exitCode !== 0 && /submodule|git repository/.test(result.stderr.toString())) {
    // One broken submodule must not stop the rest from being saved.
    unreadable.set('.gitmodules', `changes to submodules: ${gitSaidNo(['status'], result).message}`);
    result = await run('all');
  }
  if (result.exitCode !== 0) throw gitSaidNo(['status'], result);
  return { records: splitNul(result.stdout), stderr: result.stderr };
}

/**
 * `git status` checks the tracked files first, and only then searches for new ones. Two processes do both at once.
 * Undefined if either fails, or if the index has changed, since a file that was added meanwhile may be in neither list.
 */
async function listInTwo(repo: Repository, config: GitConfig): Promise<Records | undefined> {
  const stamp = indexStamp(repo);
  const [tracked, others] = await allInOrder([
    runStatus(repo, config, ['--untracked-files=no', '--ignore-submodules=none']),
    repo.git.run(UNTRACKED, { allow: 'any' }),
  ]);
  if (tracked.exitCode !== 0 || others.exitCode !== 0 || stamp !== indexStamp(repo)) return undefined;
  return {
    records: splitNul(tracked.stdout).concat(splitNul(others.stdout).map((path) => `? ${path}`)),
    stderr: Buffer.concat([tracked.stderr, others.stderr]),
  };
}

function runStatus(repo: Repository, config: GitConfig, flags: readonly string[]): Promise<CommandResult> {
  // A filter that fails would hide every change, so filters are off. At worst a file is then hashed needlessly.
  const options = { config: config.filtersOff(), allow: 'any' } as const;
  return repo.git.run(['status', '--porcelain=v2', '-z', '--no-renames', ...flags], options);
}

/** The new files that git takes for tracked ones, since it ignores letter case on a disk that does not. */
async function findHiddenByCase(repo: Repository, config: GitConfig, { dirty }: GitStatus): Promise<RawPath[]> {
  if (!config.isOn('core.ignorecase') || !tellsCaseApart(repo.root)) return [];
  const { stdout } = await repo.git.run(UNTRACKED, { config: { 'core.ignorecase': 'false' } });
  const listed = new Set(pluck(dirty, 'path'));
  const unlisted = splitNul(stdout).filter((path) => !listed.has(path) && !path.endsWith('/'));
  const ignored = await findIgnored(repo, unlisted);
  return unlisted.filter((path) => !ignored?.has(path));
}

/**
 * What `git status` overlooks: the tracked paths whose edits it does not show, and the submodules' folders, which it
 * looks into only if they are repositories.
 */
export async function listOverlooked(
  repo: Repository,
  config: GitConfig,
): Promise<{ hidden: RawPath[]; gitlinks: RawPath[] }> {
  // A sparse checkout marks each absent file skip-worktree (S). A newer git clears the mark when the file appears.
  const isMarkCleared =
    repo.features.has('sparse checkouts notice files') &&
    config.isOn('core.sparsecheckout') &&
    !config.isOn('sparse.expectfilesoutsideofpatterns');
  const marks = new Set(Buffer.from(isMarkCleared ? 'h' : 'hsS'));
  const { stdout } = await repo.git.run(['ls-files', '-v', '--stage', '-z']);
  const [hidden, gitlinks]: [RawPath[], RawPath[]] = [[], []];
  const pathAt = (start: number, end: number): RawPath => stdout.toString('latin1', stdout.indexOf(9, start) + 1, end);
  // Each record is a mark, a space, the mode, and after a tab the path. Of the modes, only a gitlink's starts with 16.
  for (let start = 0, end = stdout.indexOf(0); end !== -1; start = end + 1, end = stdout.indexOf(0, start)) {
    if (marks.has(stdout[start] ?? 0)) hidden.push(pathAt(start, end));
    if (stdout[start + 3] === SUBMODULE.charCodeAt(1)) gitlinks.push(pathAt(start, end));
  }
  return { hidden, gitlinks };
}

/** The paths that .gitmodules names. */
export function declaredSubmodules({ root }: { root: string }): RawPath[] {
  const file = join(root, '.gitmodules');
  const declared = statIfPresent(file)?.isFile() ? (readIfPresent(file) ?? '') : '';
  return [...declared.matchAll(/^\s*path\s*=\s*"?(.*?)"?\s*$/gm)]
    .map(([, path = '']) => toRawPath(path))
    .filter((path) => !isUnsafePath(path));
}

/**
 * The paths that the ignore rules match. Tracked paths count too, unless `isUntracked` is set. Undefined if git cannot
 * tell, as for a path beyond a symlink.
 */
export async function findIgnored(
  repo: Repository,
  paths: readonly RawPath[],
  { isUntracked = false } = {},
): Promise<Set<RawPath> | undefined> {
  if (paths.length === 0) return new Set();
  const { exitCode, stdout } = await repo.git.run(
    ['check-ignore', ...(isUntracked ? [] : ['--no-index']), '-z', '--stdin'],
    {
      // The ./ keeps a name such as `:(top)x` from being read as magic.
      stdin: joinNul(paths.map((path) => `./${path}`)),
      allow: 'any',
    },
  );
  return exitCode > 1 ? undefined : new Set(splitNul(stdout).map((path) => path.slice(2)));
}

/**
 * The files that git may not give back byte for byte, because of their line ends or a filter. Git LFS gives back the
 * exact bytes, so its files do not count.
 */
export async function findConverted(
  repo: Repository,
  config: GitConfig,
  paths: readonly RawPath[],
): Promise<Set<RawPath>> {
  if (paths.length === 0 || config.isOn('core.autocrlf')) return new Set(paths);
  return new Set((await listConversions(repo, paths)).flatMap(({ path, value }) => (value === 'lfs' ? [] : path)));
}

/** Each attribute by which git changes one of these files as it stores it. */
export async function listConversions(
  repo: Repository,
  paths: readonly RawPath[],
): Promise<{ path: RawPath; name: string; value: string }[]> {
  const { stdout } = await repo.git.run(['check-attr', '--all', '-z', '--stdin'], { stdin: joinNul(paths) });
  return [...inBatches(splitNul(stdout), 3)].flatMap(([path = '', name = '', value = '']) =>
    /^(text|eol|crlf|filter|ident|working-tree-encoding)$/.test(name) && value !== 'unset' ? { path, name, value } : [],
  );
}

/** The ignored files. A folder that is ignored as a whole stands for its files, with a slash at its end. */
export async function listIgnored(repo: Repository): Promise<RawPath[]> {
  const args = ['ls-files', '-z', '--others', '--ignored', '--exclude-standard', '--directory'];
  return splitNul((await repo.git.run(args)).stdout);
}

/** The untracked repositories inside the work tree. git lists each as a folder, in place of its files. */
export async function listUntrackedRepositories(repo: Repository): Promise<RawPath[]> {
  const { stdout } = await repo.git.run(UNTRACKED);
  return splitNul(stdout).flatMap((path) => (path.endsWith('/') ? path.slice(0, -1) : []));
}

/** The files under these folders that git does not track, ignored or not. */
export async function listUntrackedUnder(repo: Repository, paths: readonly RawPath[]): Promise<RawPath[]> {
  return paths.length > 0
    ? splitNul((await repo.git.run(['ls-files', '-z', '--others', ...literalPathspecs(paths)])).stdout)
    : [];
}

/** The files in the index that are one of these paths, or under one. */
export async function listIndexed(repo: Repository, paths: readonly RawPath[]): Promise<RawPath[]> {
  return splitNul((await repo.git.run(['ls-files', '-z', ...literalPathspecs(paths)])).stdout);
}

function addRecord(status: GitStatus, record: string): void {
  if (record.startsWith('#')) return;
  if (record.startsWith('? ')) {
    if (record.endsWith('/')) status.nested.push(record.slice(2, -1));
    else status.dirty.push({ path: record.slice(2), indexed: null, tracked: false });
    return;
  }
  const fields = record.split(' ');
  if (fields[0] === 'u') {
    const [, , , , oursMode, , diskMode, , oursOid] = fields;
    const path = fields.slice(10).join(' ');
    status.unmerged.push([path, [3, 4, 5].map((field) => entryOrNull(fields[field], fields[field + 4]))]);
    // Until it is resolved, the index counts as holding our side.
    status.staged.set(path, entryOrNull(oursMode, oursOid));
    status.dirty.push({ path, indexed: entryOrNull(oursMode, oursOid), tracked: true, gone: diskMode === '000000' });
    return;
  }
  if (fields[0] !== '1') throw new GitbakError('git', `git status printed a line of an unknown kind: ${record}`);
  const [, [inIndex, onDisk] = '', submodule = '', headMode, indexMode, diskMode, headOid, indexOid] = fields;
  const path = cutLoose(fields.slice(8).join(' '));
  const indexed = entryOrNull(indexMode, indexOid);
  if (inIndex !== '.' || (!indexed && entryOrNull(headMode, headOid))) status.staged.set(path, indexed);
  if (onDisk !== '.') status.dirty.push({ path, indexed, tracked: true, gone: diskMode === '000000' });
  if (/^S.(M.|.U)$/.test(submodule)) status.nested.push(path);
}
