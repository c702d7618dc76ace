import { shellWord } from '../platform/shell.js';
import type { GitbakConfig } from '../session/config.js';
import type { ListedWorkTree } from '../state/records.js';
import type { DaemonState } from '../state/state.js';
import { GitbakError } from '../support/errors.js';
import { quoted } from '../support/text.js';

export interface Listed extends ListedWorkTree {
  config: GitbakConfig;
}

/** The work trees that the background process protects. */
export function readList({ list }: DaemonState): Listed[] {
  const stored = list.read();
  if (stored || !list.exists) return stored?.workTrees ?? [];
  // Taking it for empty would end all protection without a word.
  throw new GitbakError('system', `the list of protected work trees, ${quoted(list.path)}, is damaged`, {
    hint: `remove it, and start them again: rm ${shellWord(list.path)}`,
  });
}

export async function updateList(state: DaemonState, change: (list: Listed[]) => Listed[]): Promise<void> {
  await state.list.update(() => ({ workTrees: change(readList(state)) }));
}

export function unlist(state: DaemonState, roots: readonly string[]): Promise<void> {
  return updateList(state, (list) => list.filter(({ config }) => !roots.includes(config.repoPath)));
}

/** Whether a session that runs for one entry must start again to follow the other. */
export function needsRestart(one: Listed, other: Listed): boolean {
  const settingsOf = ({ branch: _branch, ...settings }: Listed): string => JSON.stringify(settings);
  return settingsOf(one) !== settingsOf(other);
}

/** The branch that the session for `entry` carries on with: that of the one it replaces, unless another is asked for. */
export function branchToKeep(entry: Listed, replaced: Listed | undefined): string | undefined {
  const choiceOf = ({ config }: Listed): string =>
    JSON.stringify([config.shadow, config.branchName, config.createBranch, config.continueSession]);
  const { shadow, continueSession, branchName } = entry.config;
  const namesIt = !shadow && continueSession && branchName === replaced?.branch;
  return replaced && (namesIt || choiceOf(entry) === choiceOf(replaced)) ? replaced.branch : undefined;
}
