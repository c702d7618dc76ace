// Ignored and skipped files are in no checkpoint. They cannot be brought back, but their loss can be reported.

import { type Dirent, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { hasSecretName } from '../checkpoint/scan/secrets.js';
import { matcherOf } from '../git/ignore-rules.js';
import { findIgnored, listIgnored } from '../git/index/status.js';
import { holdsRepository, toRawPath, toText } from '../git/paths.js';
import { statIfPresent } from '../platform/files.js';
import type { Destroyed, Stamps } from '../state/turn-records.js';
import type { Project } from './project.js';

// Tools write these again and again, and can make them anew.
const GENERATED =
  /(^|\/)(node_modules|dist|build|out|target|obj|coverage|logs?|tmp|_*\.?\w*cache\w*|\.?venv|\.(next|nuxt|turbo|gradle|tox|idea|DS_Store))(\/|$)|\.(log|pyc|o|class|tsbuildinfo|pid|lock)$/;
// Every hook of a coding agent checks each watched path, so their number is bounded.
const MOST_WATCHED = 500;
const MOST_IN_A_FOLDER = 50;
const MOST_SEARCHED = 30;
const THERE = 'there';

export function isGenerated(path: string): boolean {
  return GENERATED.test(path);
}

/** The ignored files and folders that are not private, and the files inside each small ignored folder. */
export async function listIgnoredFiles({ repo, settings }: Project): Promise<string[]> {
  const privateFiles = matcherOf(settings.private ?? []);
  const depthOf = (path: string): number => path.slice(0, -1).split('/').length;
  const listed = (await listIgnored(repo).catch(() => []))
    .map(toText)
    .sort((one, other) => Number(isGenerated(one)) - Number(isGenerated(other)) || depthOf(one) - depthOf(other))
    .slice(0, MOST_WATCHED);
  const inside = listed.flatMap((path) => (path.endsWith('/') ? filesIfFew(repo.root, path) : []));
  return [...new Set([...listed, ...inside])].filter((path) => !privateFiles.ignores(path)).slice(0, MOST_WATCHED);
}

/**
 * Ignored secret files that are not private, such as a `.env`, in submodules too. Looks only near each root, so that `status` stays quick.
 */
export async function findIgnoredSecrets(project: Project): Promise<string[]> {
  const { repo, session, nested } = project;
  // A session that the user started keeps its own patterns.
  const { settings } = (session.holder && !session.holder.implied && session.record) || project;
  const [folders, paths, privateFiles] = [[''], [] as string[], matcherOf(settings.private ?? [])];
  for (const folder of folders) {
    for (const entry of entriesIfReadable(join(repo.root, folder))) {
      const path = folder + entry.name;
      const isNear = folders.length < MOST_SEARCHED && path.split('/').length < 3 && !entry.name.startsWith('.');
      if (entry.isFile() && hasSecretName(toRawPath(path)) && !privateFiles.ignores(path)) paths.push(path);
      else if (entry.isDirectory() && isNear && !isGenerated(path) && !holdsRepository(repo.root, toRawPath(path)))
        folders.push(`${path}/`);
    }
  }
  const ignored = await findIgnored(repo, paths.map(toRawPath), { isUntracked: true });
  const own = paths.filter((path) => ignored?.has(toRawPath(path))).map((path) => toText(project.prefix) + path);
  return [...own, ...(await Promise.all((await nested.list([])).map(findIgnoredSecrets))).flat()];
}

/** Missing paths are left out. The stamp of a folder or a generated file says only that it exists. */
export function stampsOf(root: string, paths: readonly string[]): Stamps {
  return paths.flatMap((path): Stamps => {
    try {
      const stats = statIfPresent(join(root, path));
      return stats ? [[path, stats.isDirectory() || isGenerated(path) ? THERE : `${stats.size} ${stats.mtimeNs}`]] : [];
    } catch {
      return [[path, 'unreadable']];
    }
  });
}

/** A folder that has gone stands for its files. */
export function findDestroyed(before: Stamps, after: Stamps): Destroyed[] {
  const now = new Map(after);
  const gone = before.flatMap(([path]) => (path.endsWith('/') && !now.has(path) ? path : []));
  return before.flatMap(([path, stamp]) =>
    stamp === now.get(path) || gone.some((folder) => folder !== path && path.startsWith(folder))
      ? []
      : { path, how: now.has(path) ? 'changed' : 'deleted' },
  );
}

function entriesIfReadable(folder: string): Dirent[] {
  try {
    return readdirSync(folder, { withFileTypes: true });
  } catch {
    return [];
  }
}

function filesIfFew(root: string, top: string): string[] {
  const [folders, files] = [[top], [] as string[]];
  try {
    for (const folder of folders) {
      // A repository saves its own files.
      if (isGenerated(folder) || holdsRepository(root, toRawPath(folder.slice(0, -1)))) continue;
      for (const entry of readdirSync(join(root, folder), { withFileTypes: true }))
        if (entry.isDirectory()) folders.push(`${folder}${entry.name}/`);
        else files.push(folder + entry.name);
      if (folders.length + files.length > MOST_IN_A_FOLDER) return [];
    }
  } catch {
    // A folder that cannot be listed is still watched as a whole.
  }
  return files;
}
