import type { BigIntStats, PathLike } from 'node:fs';
import { type Matcher, matcherOf } from '../../git/ignore-rules.js';
import { foldersAbove, isWithin, nameOf, type RawPath, toRawPath, toText } from '../../git/paths.js';
import type { GuardSettings } from '../../state/records.js';
import { plural } from '../../support/text.js';
import { formatSize } from '../../support/units.js';
import { hasSecretName, secretsInFile } from './secrets.js';
import type { Skip } from './skipped.js';

export const DEFAULT_MAX_FILE_SIZE: number = 50 * 1024 * 1024;
const BYTES_SEARCHED = 256 * 1024;
const MOST_FILES_IN_A_NEW_FOLDER = 10_000;

const EXCLUDED: Skip = { reason: 'excluded', detail: 'it matches --exclude' };
const OWN_OUTPUT: Skip = {
  reason: 'excluded',
  detail: "it is gitbak's own output",
  hint: 'to be rid of this warning, send that output outside the work tree',
};
export const FORGOTTEN: Skip = { reason: 'forgotten', detail: 'you had gitbak forget it' };
const UNIGNORED: Skip = {
  reason: 'unignored',
  detail: 'it was ignored until HEAD moved to a commit without that rule',
};

// The swap, lock and backup files of Vim, Emacs, JetBrains' IDEs, Kate, gedit, LibreOffice, MS Office and Chrome.
const EDITOR_FILE =
  /^(\.(.*\.)?sw[h-px]|.+~|#.+#|\.#.+|.+___jb_(tmp|old|bak)___|\..+\.kate-swp|\.goutputstream-\w+|\.~lock\..+#|~\$.+\.\w+|.+\.crswap)$/s;

/** What `refusePaths` needs to know of the repository. */
export interface Surroundings {
  /** Which of these folders hold anything that the user has git track. */
  findTracked(folders: RawPath[]): Promise<Set<RawPath>>;
  ignoredUntilSwitch(path: RawPath): RawPath | undefined;
}

export class Guard {
  readonly #settings: GuardSettings;
  #exclude: Matcher | undefined;
  #include: Matcher | undefined;
  #forgotten: readonly RawPath[] = [];

  constructor(settings: GuardSettings) {
    this.#settings = settings;
    this.reset([]);
  }

  /** Call before each scan, because the matchers remember every path that they have seen. */
  reset(forgotten: readonly RawPath[]): void {
    const { exclude, include } = this.#settings;
    this.#exclude = exclude.length > 0 ? matcherOf(exclude) : undefined;
    this.#include = include.length > 0 ? matcherOf(include) : undefined;
    this.#forgotten = forgotten;
  }

  get hasIncludes(): boolean {
    return this.#include !== undefined;
  }

  includes(path: RawPath): boolean {
    return (this.#include?.ignores(toText(path)) ?? false) && !this.#isOwnOutput(path) && !this.#forgottenAbove(path);
  }

  excludes(path: RawPath): boolean {
    return (this.#exclude?.ignores(toText(path)) || this.#isOwnOutput(path)) && !this.includes(path);
  }

  /**
   * The ignored files and folders that an include pattern names. The pattern has no effect on them, since `--include`
   * does not lift git's ignore rules.
   */
  includedButIgnored(ignored: readonly RawPath[]): RawPath[] {
    const named = this.#settings.include.map((pattern) => toRawPath(pattern.replace(/^\//, '')));
    const paths = ignored.flatMap((path) =>
      this.includes(path) ? path : named.filter((pattern) => path.endsWith('/') && pattern.startsWith(path)),
    );
    return paths.map((path) => path.replace(/\/$/, ''));
  }

  excludesAllUnder(folder: RawPath): boolean {
    return !this.#include && this.excludes(`${folder}/`);
  }

  /** Decides by name and number alone, before any file is opened. Adds to `skips`, and returns the paths it refused. */
  async refusePaths(
    untracked: readonly RawPath[],
    { findTracked, ignoredUntilSwitch }: Surroundings,
    skips: Map<RawPath, Skip>,
  ): Promise<Set<RawPath>> {
    const refused = new Set<RawPath>();
    const counted: RawPath[] = [];
    const guarded = untracked.filter((each) => !this.includes(each));
    // If a folder was ignored until a switch, hold all of it back, also the files that were made since.
    const unignored = new Set(guarded.flatMap((path) => ignoredUntilSwitch(path) ?? []));
    for (const path of guarded) {
      const isEditorFile = EDITOR_FILE.test(nameOf(path));
      const skip = isEditorFile ? undefined : this.#refuseName(path, unignored);
      if (skip) skips.set(...skip);
      if (skip || isEditorFile) refused.add(path);
      else counted.push(path);
    }
    if (counted.length <= MOST_FILES_IN_A_NEW_FOLDER) return refused;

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

  refuseFile(path: RawPath, file: PathLike, stats: BigIntStats): Skip | undefined {
    if (!stats.isFile() || this.includes(path)) return undefined;
    const { maxFileSize } = this.#settings;
    if (stats.size > maxFileSize) {
      const detail = `it is ${formatSize(Number(stats.size))}, over the limit of ${formatSize(maxFileSize)}`;
      return { reason: 'too-large', detail };
    }
    if (hasSecretName(path)) return { reason: 'secret', detail: 'its name says that it holds secrets' };
    const [kind] = secretsInFile(file, BYTES_SEARCHED).values();
    return kind ? { reason: 'secret', detail: `it holds a secret (${kind})` } : undefined;
  }

  #forgottenAbove(path: RawPath): RawPath | undefined {
    return this.#forgotten.find((each) => isWithin(path, each));
  }

  #isOwnOutput(path: RawPath): boolean {
    return this.#settings.outputs?.some((output) => output === toText(path)) ?? false;
  }

  /** The path to name, which may be a folder above this one, and why. */
  #refuseName(path: RawPath, unignored: ReadonlySet<RawPath>): [RawPath, Skip] | undefined {
    if (this.#isOwnOutput(path)) return [path, OWN_OUTPUT];
    if (this.excludes(path)) return [foldersAbove(path).find((above) => this.excludes(`${above}/`)) ?? path, EXCLUDED];
    const forgotten = this.#forgottenAbove(path);
    if (forgotten) return [forgotten, FORGOTTEN];
    const heldBack = unignored.size > 0 && [...foldersAbove(path), path].find((each) => unignored.has(each));
    return heldBack ? [heldBack, UNIGNORED] : undefined;
  }
}
