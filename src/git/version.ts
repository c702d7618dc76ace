import { GitbakError } from '../support/errors.js';

const OLDEST = 30;

// For each feature, the minor version of git 2 that brought it.
const FEATURES = {
  'rev-list --disk-usage': 31,
  'cat-file --batch-command': 36,
  'core.fsync': 36,
  'sparse checkouts notice files': 36,
  'merge-tree --write-tree': 38,
};

export type Feature = keyof typeof FEATURES;

/** The features of a git, from its `git --version` output. Throws if that git is too old. */
export function featuresOf(output: string): Set<Feature> {
  const [version, major, minor] = /(\d+)\.(\d+)/.exec(output) ?? [];
  // A wrapper that prints no version gets the benefit of the doubt.
  const isAtLeast = (wanted: number): boolean =>
    !version || Number(major) > 2 || (Number(major) === 2 && Number(minor) >= wanted);
  if (!isAtLeast(OLDEST)) {
    throw new GitbakError('command', `gitbak needs git 2.${OLDEST} or later, and this is git ${version}`, {
      hint: 'upgrade git, or put a newer one first on PATH',
    });
  }
  return new Set((Object.keys(FEATURES) as Feature[]).filter((feature) => isAtLeast(FEATURES[feature])));
}
