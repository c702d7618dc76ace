import { createHash } from 'node:crypto';
import { readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import type { CommandResult } from '../exec/types.js';
import { DISK_FULL } from '../support/errors.js';
import { ensureFolder, uniqueName } from '../support/files.js';
import type { GitConfig } from './config.js';
import type { Entry } from './entry.js';
import { type ConfigOverrides, complaintOf, gitSaidNo } from './git.js';
import { joinNul, type RawPath } from './paths.js';
import type { Repository } from './repository.js';

export interface Hashed {
  entries: Map<RawPath, Entry>;
  /** Why git would not take a file, in its own words. */
  refusals: Map<RawPath, string>;
  /** The file system's own time before any file was read. */
  startedNs: bigint;
}

// Keeps the scratch index in the one plain format that is read and written below.
const PLAIN_INDEX: ConfigOverrides = {
  'core.splitIndex': 'false',
  'core.sparseCheckout': 'false',
  'core.ignoreStat': 'false',
  'core.untrackedCache': 'false',
};
const STORE_FAILED = /unable to (write|create)|insufficient permission|failed to write|Read-only file system/i;

// See gitformat-index(5), version 2.
const HEADER_BYTES = 12;
const MODE_OFFSET = 24;
const OID_OFFSET = 40;

/**
 * Stores files just as `git add` would, through an index that holds only them. Each path's entry from the real index
 * is put there first, because git consults it for line endings, `core.fileMode` and `core.symlinks`.
 */
export async function hashFiles(
  repo: Repository,
  config: GitConfig,
  files: ReadonlyMap<RawPath, Entry | null>,
  { store }: { store: boolean },
): Promise<Hashed> {
  const hashed: Hashed = { entries: new Map(), refusals: new Map(), startedNs: 0n };
  const args = ['update-index', '--add', '--remove', '--replace', ...(store ? [] : ['--info-only']), '-z', '--stdin'];
  const batches = files.size > 0 ? [[...files.keys()]] : [];
  for (const paths of batches) {
    const seed = new Map(paths.map((path) => [path, files.get(path) ?? null]));
    await withScratchIndex(repo, seed, async (index) => {
      hashed.startedNs ||= statSync(index, { bigint: true }).mtimeNs;
      const result = await runOn(repo, index, args, paths, config.filtersRequired('clean'));
      if (result.exitCode !== 0) {
        const complaint = complaintOf(result);
        // Not the fault of any one file.
        if (STORE_FAILED.test(complaint) || DISK_FULL.test(complaint) || complaint.includes(index))
          throw gitSaidNo(args, result);
        // git gives up at the first bad path, so halve the list until that path stands alone.
        if (paths.length > 1) batches.push(paths.slice(0, paths.length >> 1), paths.slice(paths.length >> 1));
        else hashed.refusals.set(paths[0] ?? '', complaint);
        return;
      }
      const written = parseIndex(readFileSync(index), repo);
      for (const path of paths) {
        const entry = written.get(path);
        if (entry) hashed.entries.set(path, entry);
        else hashed.refusals.set(path, 'git does not accept this path');
      }
    });
  }
  return hashed;
}

/** Writes the entries as files under `folder`, through the user's filters. */
export async function checkOutFiles(
  repo: Repository,
  config: GitConfig,
  entries: ReadonlyMap<RawPath, Entry>,
  folder: string,
): Promise<void> {
  if (entries.size === 0) return;
  const args = ['checkout-index', `--prefix=${folder}/`, '-z', '--stdin'];
  await withScratchIndex(repo, entries, async (index) => {
    const result = await runOn(repo, index, args, [...entries.keys()], config.filtersRequired('smudge'));
    if (result.exitCode !== 0) throw gitSaidNo(args, result);
  });
}

function runOn(
  repo: Repository,
  index: string,
  args: string[],
  paths: RawPath[],
  filters: ConfigOverrides,
): Promise<CommandResult> {
  const config = { ...PLAIN_INDEX, ...filters };
  return repo.git.run(args, { stdin: joinNul(paths), env: { GIT_INDEX_FILE: index }, config, allow: 'any' });
}

async function withScratchIndex(
  repo: Repository,
  seed: ReadonlyMap<RawPath, Entry | null>,
  use: (index: string) => Promise<void>,
): Promise<void> {
  ensureFolder(repo.stateDir);
  const index = join(repo.stateDir, `index.${uniqueName()}.tmp`);
  try {
    writeFileSync(index, serializeIndex(seed, repo));
    await use(index);
  } finally {
    for (const path of [index, `${index}.lock`]) rmSync(path, { force: true });
  }
}

// Written here rather than by git, which would take one process to fill it and another to list it.
function serializeIndex(seed: ReadonlyMap<RawPath, Entry | null>, repo: Repository): Buffer {
  const rows = [...seed.keys()].sort().flatMap((path) => {
    const entry = seed.get(path);
    if (!entry) return [];
    // The zeroed times and size make git read the file.
    const row = Buffer.alloc(rowBytes(repo, path.length));
    row.writeUInt32BE(Number.parseInt(entry.mode, 8), MODE_OFFSET);
    row.write(entry.oid, OID_OFFSET, 'hex');
    row.writeUInt16BE(Math.min(path.length, 0xfff), nameOffset(repo) - 2);
    row.write(path, nameOffset(repo), 'latin1');
    return [row];
  });
  const header = Buffer.from('DIRC\0\0\0\x02\0\0\0\0', 'latin1');
  header.writeUInt32BE(rows.length, 8);
  const body = Buffer.concat([header, ...rows]);
  return Buffer.concat([body, createHash(repo.hash).update(body).digest()]);
}

function parseIndex(index: Buffer, repo: Repository): Map<RawPath, Entry> {
  const entries = new Map<RawPath, Entry>();
  for (let offset = HEADER_BYTES, left = index.readUInt32BE(8); left > 0; left--) {
    const name = offset + nameOffset(repo);
    const path = index.toString('latin1', name, index.indexOf(0, name));
    const mode = index.readUInt32BE(offset + MODE_OFFSET).toString(8);
    entries.set(path, { mode, oid: index.toString('hex', offset + OID_OFFSET, name - 2) });
    offset += rowBytes(repo, path.length);
  }
  return entries;
}

function nameOffset(repo: Repository): number {
  return OID_OFFSET + (repo.hash === 'sha1' ? 20 : 32) + 2;
}

function rowBytes(repo: Repository, nameLength: number): number {
  return (nameOffset(repo) + nameLength + 8) & ~7;
}
