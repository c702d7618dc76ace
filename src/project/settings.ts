import { dirname, resolve } from 'node:path';
import { DEFAULT_MAX_FILE_SIZE } from '../checkpoint/scan/guard.js';
import { DEFAULT_MAX_DISK } from '../checkpoint/store/disk-usage.js';
import { DEFAULT_PREFIX } from '../checkpoint/store/format.js';
import { gitFolderOf } from '../git/git-dir.js';
import { addPatterns, exactPattern } from '../git/ignore-rules.js';
import { toText } from '../git/paths.js';
import type { Clone } from '../git/stores.js';
import { pathWithin } from '../platform/paths.js';
import type { GuardSettings, SavingSettings } from '../state/records.js';
import { historyAt, stateOf } from '../state/state.js';

export interface GivenSettings extends Partial<GuardSettings> {
  /** Default: `[gitbak] Automatic checkpoint`. */
  commitPrefix?: string;
  /** Sign checkpoints with the user's key. */
  sign?: boolean;
  /** In bytes. Past it, the oldest checkpoints are thinned. Default: 5GB. */
  maxDisk?: number;
  /** Default: true. Cover submodules, and repositories inside the work tree. */
  nested?: boolean;
  /** Keep a copy of the clone outside it. `auto` does so if that can lie on the same file system. Default: use one that exists. */
  vault?: boolean | 'auto';
  /** Where vaults are made. Default: `$XDG_DATA_HOME/gitbak/vaults`. */
  vaultDir?: string;
  /** Write the checkpoints that go aside to the vault alone. */
  hidden?: boolean;
  /** Default: true. Apply the default retention once a day, and thin the checkpoints past `maxDisk`. */
  prune?: boolean;
}

const DEFAULTS: SavingSettings = {
  exclude: [],
  include: [],
  maxFileSize: DEFAULT_MAX_FILE_SIZE,
  prefix: DEFAULT_PREFIX,
  sign: false,
  maxDisk: DEFAULT_MAX_DISK,
  nested: true,
  hidden: false,
  prune: true,
};

/** The patterns add up, so that what a session skipped is never saved or deleted by a command that follows it. */
export function mergeSettings(given: GivenSettings, stored?: SavingSettings): SavingSettings {
  // A record from an older gitbak lacks some settings.
  const earlier = { ...DEFAULTS, ...stored };
  return {
    exclude: addPatterns(earlier.exclude, given.exclude),
    include: addPatterns(earlier.include, given.include),
    outputs: addPatterns(earlier.outputs ?? [], given.outputs),
    maxFileSize: given.maxFileSize ?? earlier.maxFileSize,
    prefix: given.commitPrefix ?? earlier.prefix,
    sign: given.sign ?? earlier.sign,
    maxDisk: given.maxDisk ?? earlier.maxDisk,
    nested: given.nested ?? earlier.nested,
    vault: given.vault ?? earlier.vault,
    vaultDir: given.vaultDir ? resolve(given.vaultDir) : earlier.vaultDir,
    hidden: given.hidden ?? earlier.hidden,
    prune: given.prune ?? earlier.prune,
    private: addPatterns(earlier.private ?? [], given.private),
  };
}

/** The settings for the repository at `path` in the work tree. A pattern with a folder counts only if it leads there. */
export function settingsInside(settings: SavingSettings, path: string): GivenSettings {
  const { exclude, include, prefix, outputs: _outputs, ...same } = settings;
  const folder = `${exactPattern(path)}/`;
  const fromInside = (patterns: readonly string[]): string[] =>
    patterns.flatMap((pattern) => {
      if (/^!?(\*\*\/|[^/]*\/?$)/.test(pattern)) return pattern;
      const [negation, rooted] = [pattern.startsWith('!') ? '!' : '', pattern.replace(/^!?\/?/, '/')];
      return rooted.startsWith(folder) && rooted !== folder ? `${negation}/${rooted.slice(folder.length)}` : [];
    });
  return {
    ...same,
    commitPrefix: prefix,
    exclude: fromInside(exclude),
    include: fromInside(include),
    private: fromInside(same.private ?? []),
  };
}

/** What is given, over what the latest session had, unless `afresh`. A file that was ever private stays so. */
export function settingsOf(repo: Clone, given: GivenSettings & { afresh?: boolean }): SavingSettings {
  const { session, vault } = stateOf(repo);
  const merged = mergeSettings(given, given.afresh ? undefined : session.read()?.settings);
  return { ...merged, private: addPatterns(vault.read()?.private ?? privateAsFolder(repo.root), merged.private) };
}

/** Patterns for the files that the project around this repository kept private, while it was a plain folder there. */
function privateAsFolder(root: string, outer: string = dirname(root)): string[] {
  try {
    const gitFolder = gitFolderOf(outer);
    if (!gitFolder) return outer === dirname(outer) ? [] : privateAsFolder(root, dirname(outer));
    const folder = `${pathWithin(outer, root)}/`;
    const rows = historyAt(gitFolder).read();
    const paths = rows
      .flatMap((row) => (row.kind === 'left-out' && row.permissions) || [])
      .map(([path]) => toText(path));
    return [...new Set(paths)].flatMap((path) =>
      path.startsWith(folder) ? exactPattern(path.slice(folder.length)) : [],
    );
  } catch {
    // That project may be another user's.
    return [];
  }
}
