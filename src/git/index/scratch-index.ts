import { readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import type { CommandResult } from '../../process/types.js';
import { allInOrder } from '../../support/async.js';
import { DISK_FULL } from '../../support/errors.js';
import { halves, inBatches } from '../../support/lists.js';
import type { GitConfig } from '../config.js';
import { type ConfigOverrides, complaintOf, gitSaidNo, type RunOptions } from '../git.js';
import type { Changes, Entry } from '../objects/entry.js';
import { findLargeFiles, holdsContent, isAtHand } from '../objects/lfs.js';
import { mendIfRefused, refuseDamagedLargeFiles, withoutSkipping } from '../objects/lfs-filter.js';
import { isEmptyObject, removeLooseObject } from '../objects/loose.js';
import type { GitObject } from '../objects/objects.js';
import { LEAST_PACKED } from '../objects/pack.js';
import { isAttributesFile, joinNul, onDisk, type RawPath } from '../paths.js';
import type { Repository } from '../stores.js';
import { areWorthPacking, storeUnconverted } from './bulk.js';
import { parseIndex, serializeIndex } from './index-format.js';

export interface Hashed {
  entries: Map<RawPath, Entry>;
  /** Why git would not take a file, in its own words. */
  refusals: Map<RawPath, string>;
  /** The file system's own time before any file was read. */
  startedNs: bigint;
}

interface Scratch {
  /** Where to keep the scratch index. */
  index: string;
  /** The real index's attributes files, which count where they are not on disk, as in a sparse checkout. */
  attributes: Changes;
}

interface Hashing extends Scratch {
  store: boolean;
  /** Stores the blobs of a bulk edit, in place of git. Without it, git stores every file. */
  pack?(blobs: GitObject[]): Promise<void>;
}

// Keeps the scratch index in one file, with every entry in it.
const PLAIN_INDEX: ConfigOverrides = {
  'core.splitIndex': 'false',
  'core.sparseCheckout': 'false',
  'core.ignoreStat': 'false',
  'core.untrackedCache': 'false',
};

// Each batch is in memory several times: as its index, its entries and its blobs.
const MOST_AT_A_TIME = 10_000;
const STORE_FAILED = /unable to (write|create)|insufficient permission|failed to write|Read-only file system/i;

/**
 * Stores files just as `git add` would, through an index that holds only them. Each path's entry from the real index
 * is put there first, because git consults it for line endings, `core.fileMode` and `core.symlinks`.
 */
export async function hashFiles(
  repo: Repository,
  config: GitConfig,
  files: ReadonlyMap<RawPath, Entry | null>,
  options: Hashing,
): Promise<Hashed> {
  if (files.size < 4 * LEAST_PACKED) return hashTogether(repo, config, files, options);
  // Two processes at once, which leaves a laptop some cores for the user.
  const [first, second] = halves([...files]);
  const [one, other] = await allInOrder([
    hashTogether(repo, config, new Map(first), options),
    hashTogether(repo, config, new Map(second), {
      ...options,
      index: join(dirname(options.index), `second-${basename(options.index)}`),
    }),
  ]);
  for (const [path, entry] of other.entries) one.entries.set(path, entry);
  for (const [path, why] of other.refusals) one.refusals.set(path, why);
  return one;
}

async function hashTogether(
  repo: Repository,
  config: GitConfig,
  files: ReadonlyMap<RawPath, Entry | null>,
  { store, attributes, index, ...options }: Hashing,
): Promise<Hashed> {
  const hashed: Hashed = { entries: new Map(), refusals: new Map(), startedNs: 0n };

  const batches = [...inBatches([...files.keys()], MOST_AT_A_TIME)].map((paths) => ({ paths, pack: options.pack }));
  for (const { paths, pack } of batches) {
    const seed = new Map([...attributes, ...paths.map((path) => [path, files.get(path) ?? null] as const)]);
    await withScratchIndex(repo, index, seed, async () => {
      hashed.startedNs ||= statSync(index, { bigint: true }).mtimeNs;
      const isCopied = !!pack && (await areWorthPacking(repo, config, paths));
      const args = [
        'update-index',
        '--add',
        '--remove',
        '--replace',
        ...(store && !isCopied ? [] : ['--info-only']),
        '-z',
        '--stdin',
      ];
      const result = await runOn(repo, index, args, paths, config.filtersRequired('clean'));
      if (result.exitCode !== 0) {
        const complaint = complaintOf(result);
        // These failures are not caused by any one file, so halving the list would not help.
        if (STORE_FAILED.test(complaint) || DISK_FULL.test(complaint) || complaint.includes(index))
          throw gitSaidNo(args, result);
        // git gives up at the first bad path, so halve the list until that path stands alone.
        if (paths.length > 1) batches.push(...halves(paths).map((half) => ({ paths: half, pack })));
        else if (store && (await mendIfRefused(repo, paths[0] ?? '', complaint).catch(() => false)))
          batches.push({ paths, pack });
        else hashed.refusals.set(paths[0] ?? '', complaint);
        return;
      }
      const written = parseIndex(readFileSync(index), repo.hash);
      const left = isCopied ? await storeUnconverted(repo, paths, written, pack) : [];
      if (left.length > 0) batches.push({ paths: left, pack: undefined });
      const isLeft = new Set(left);
      for (const path of paths.filter((each) => !isLeft.has(each))) {
        const entry = written.get(path);
        if (entry) hashed.entries.set(path, entry);
        else hashed.refusals.set(path, 'git does not accept this path');
        if (!entry || !store || !isEmptyObject(repo, entry.oid)) continue;
        removeLooseObject(repo, entry.oid);
        batches.push({ paths: [path], pack: undefined });
      }
    });
  }
  return hashed;
}

/**
 * Writes what the changes add as files under `folder`, through the user's filters. Returns those that Git LFS
 * was to fill.
 */
export async function checkOutFiles(
  repo: Repository,
  config: GitConfig,
  changes: Changes,
  { folder, attributes, index }: { folder: string } & Scratch,
): Promise<RawPath[]> {
  const paths = [...changes.keys()].filter((path) => changes.get(path));
  if (paths.length === 0) return [];
  // Attributes files on disk would win over the restored ones. So point git at `folder` if attributes change, and only
  // then, since filters expect to run in the real work tree.
  const inFolder = [`--work-tree=${folder}`];
  const checkOut = (some: RawPath[], place: string[], { config: more, env }: RunOptions = {}): Promise<void> =>
    withScratchIndex(repo, index, new Map([...attributes, ...changes]), async () => {
      const args = [...place, 'checkout-index', `--prefix=${folder}/`, '-z', '--stdin'];
      const result = await runOn(repo, index, args, some, { ...config.filtersRequired('smudge'), ...more }, env);
      if (result.exitCode !== 0) throw gitSaidNo(args, result);
    });
  await checkOut(paths, [...changes.keys()].some(isAttributesFile) ? inFolder : []);
  const large = await findLargeFiles(repo, changes);
  // Git LFS can be set to skip files, to spare the download. It then skips those that it has, too. And the work tree's
  // attributes may no longer name a file that `attributes` do.
  const skipped = [...large].flatMap(([path, content]) =>
    !holdsContent(onDisk(folder, path)) && isAtHand(repo, content) ? path : [],
  );
  for (const path of skipped) rmSync(onDisk(folder, path));
  if (skipped.length > 0) await checkOut(skipped, inFolder, withoutSkipping(config));
  // Afterwards, since Git LFS may have fetched a file just now.
  await refuseDamagedLargeFiles(repo, large);
  return config.get('filter.lfs.smudge') ? [...large.keys()] : [];
}

function runOn(
  repo: Repository,
  index: string,
  args: string[],
  paths: RawPath[],
  filters: ConfigOverrides,
  env?: RunOptions['env'],
): Promise<CommandResult> {
  // A batch goes through a temporary store, which for one file costs more than its flush does.
  const config = { ...PLAIN_INDEX, ...filters, ...(paths.length === 1 && { 'core.fsyncMethod': 'fsync' }) };
  return repo.git.run(args, { stdin: joinNul(paths), env: { ...env, GIT_INDEX_FILE: index }, config, allow: 'any' });
}

async function withScratchIndex(
  repo: Repository,
  index: string,
  seed: ReadonlyMap<RawPath, Entry | null>,
  use: () => Promise<void>,
): Promise<void> {
  try {
    writeFileSync(index, serializeIndex(seed, repo.hash));
    await use();
  } finally {
    for (const path of [index, `${index}.lock`]) rmSync(path, { force: true });
  }
}
