// An older branch may lack an ignore rule. After a switch to such a branch, the files that the rule covered must stay
// out of checkpoints.

import { diffIgnoreFiles, type Matcher, matcherOf, readPatterns } from '../../git/ignore-rules.js';
import { foldersAbove, onDisk, type RawPath, toText } from '../../git/paths.js';
import { recentSwitches } from '../../git/refs/reflog.js';
import type { Clone } from '../../git/stores.js';
import { statIfPresent } from '../../platform/files.js';

/** A switch that changed the ignore rules. */
export interface RuleSwitch {
  time: number;
  before: Matcher;
  after: Matcher;
}

/** Newest first. */
export async function readRuleSwitches(repo: Clone): Promise<RuleSwitch[]> {
  const switches = await recentSwitches(repo);
  const pairs = switches.map(({ from, to }) => ({ commit: to, before: from }));
  // A partial clone may lack the trees of a commit that it has left.
  const diffs = await diffIgnoreFiles(repo, pairs).catch(() => []);
  const found: RuleSwitch[] = [];
  for (const [index, diff] of diffs.entries()) {
    const rulesOn = async (side: 'from' | 'to'): Promise<Matcher> =>
      matcherOf(await readPatterns(repo, new Map(diff.map((change) => [change.path, change[side]]))));
    if (diff.length === 0) continue;
    const [before, after] = await Promise.all([rulesOn('from'), rulesOn('to')]);
    found.push({ time: switches[index]?.time ?? 0, before, after });
  }
  return found;
}

/**
 * For a file that existed, and was ignored, until a switch: the outermost folder that was ignored, or else the file.
 * Undefined for any other file.
 */
export function ignoredUntilSwitch(root: string, path: RawPath, switches: readonly RuleSwitch[]): RawPath | undefined {
  const text = toText(path);
  const latest = switches.find(({ before, after }) => before.ignores(text) !== after.ignores(text));
  if (!latest?.before.ignores(text)) return undefined;
  const stats = statIfPresent(onDisk(root, path));
  if (!stats || Math.min(Number(stats.birthtimeMs || stats.mtimeMs), Number(stats.mtimeMs)) >= latest.time)
    return undefined;
  return foldersAbove(path).find((folder) => latest.before.ignores(`${toText(folder)}/`)) ?? path;
}
