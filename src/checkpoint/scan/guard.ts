import type { BigIntStats } from 'node:fs';
import ignore, { type Ignore } from 'ignore';
import { foldersAbove, type RawPath, toText } from '../../git/paths.js';
import type { GuardSettings } from '../../state/records.js';
import { plural } from '../../support/text.js';
import { formatSize } from '../../support/units.js';
import { findSecret, hasSecretName } from './secrets.js';
import type { Skip } from './skipped.js';

export const DEFAULT_MAX_FILE_SIZE: number = 50 * 1024 * 1024;
const MOST_FILES_IN_A_NEW_FOLDER = 10_000;

const EXCLUDED: Skip = { reason: 'excluded', detail: 'it matches --exclude' };

export class Guard {
  readonly #settings: GuardSettings;
  #exclude: Ignore | undefined;
  #include: Ignore | undefined;

  constructor(settings: GuardSettings) {
    this.#settings = settings;
    this.forget();
  }

  /** The matchers remember every path that they have seen. */
  forget(): void {
    const matcher = (patterns: readonly string[]): Ignore | undefined =>
      patterns.length > 0 ? ignore({ ignoreCase: false, allowRelativePaths: true }).add(patterns) : undefined;
    this.#exclude = matcher(this.#settings.exclude);
    this.#include = matcher(this.#settings.include);
  }

  excludes(path: RawPath): boolean {
    return (this.#exclude?.ignores(toText(path)) ?? false) && !this.#includes(path);
  }

  excludesAllUnder(folder: RawPath): boolean {
    return !this.#include && this.excludes(`${folder}/`);
  }

  /** Decides by name and number alone, before any file is opened. Adds to `skips`, and returns the paths it refused. */
  async refusePaths(
    untracked: readonly RawPath[],
    findTracked: (folders: RawPath[]) => Promise<Set<RawPath>>,
    skips: Map<RawPath, Skip>,
  ): Promise<Set<RawPath>> {
    const refused = new Set(untracked.filter((path) => this.excludes(path)));
    for (const path of refused)
      skips.set(foldersAbove(path).find((above) => this.excludes(`${above}/`)) ?? path, EXCLUDED);
    if (untracked.length - refused.size <= MOST_FILES_IN_A_NEW_FOLDER) return refused;

    const counted = untracked.filter((path) => !refused.has(path) && !this.#includes(path));
    const counts = new Map<RawPath, number>();
    const addTo = (path: RawPath, count: number): void => {
      for (const folder of foldersAbove(path)) counts.set(folder, (counts.get(folder) ?? 0) + count);
    };
    for (const path of counted) addTo(path, 1);
    const isHuge = (folder: RawPath): boolean => (counts.get(folder) ?? 0) > MOST_FILES_IN_A_NEW_FOLDER;
    const large = [...counts.keys()].filter(isHuge);
    const tracked = await findTracked(large);
    const huge = new Set<RawPath>();
    // Innermost first, so that a new app/ is saved and only app/node_modules/ is not.
    for (const folder of large.sort((one, other) => other.length - one.length)) {
      if (tracked.has(folder) || !isHuge(folder)) continue;
      const count = counts.get(folder) ?? 0;
      huge.add(folder);
      skips.set(folder, { reason: 'huge-folder', detail: `it is a new folder of ${plural(count, 'file')}` });
      addTo(folder, -count);
    }
    for (const path of counted) if (foldersAbove(path).some((folder) => huge.has(folder))) refused.add(path);
    return refused;
  }

  refuseFile(path: RawPath, file: Buffer, stats: BigIntStats): Skip | undefined {
    if (!stats.isFile() || this.#includes(path)) return undefined;
    const { maxFileSize } = this.#settings;
    if (stats.size > maxFileSize) {
      const detail = `it is ${formatSize(Number(stats.size))}, over the limit of ${formatSize(maxFileSize)}`;
      return { reason: 'too-large', detail };
    }
    if (hasSecretName(path)) return { reason: 'secret', detail: 'its name says that it holds secrets' };
    const secret = findSecret(file);
    return secret ? { reason: 'secret', detail: `it holds a secret (${secret})` } : undefined;
  }

  #includes(path: RawPath): boolean {
    return this.#include?.ignores(toText(path)) ?? false;
  }
}
