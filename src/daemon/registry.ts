import { identityOf } from '../git/git-dir.js';
import { holdsRepository } from '../git/paths.js';
import { defaultLogFile } from '../platform/folders.js';
import { shellWord } from '../platform/shell.js';
import type { GitbakConfig } from '../session/config.js';
import type { ListedWorkTree, ProtectedList } from '../state/records.js';
import type { DaemonState } from '../state/state.js';
import { GitbakError } from '../support/errors.js';
import { quoted } from '../support/text.js';

export interface Listed extends ListedWorkTree {
  config: GitbakConfig;
}

export type List = ProtectedList<Listed>;

const MOST_STOPPED = 1000;

export function readList({ list }: DaemonState): List {
  const stored = list.read();
  if (stored || !list.exists) return { workTrees: [], folders: [], stopped: [], ...stored };
  // Treating a damaged list as empty would end all protection in silence.
  throw new GitbakError('system', `the list of protected work trees, ${quoted(list.path)}, is damaged`, {
    hint: `remove it, and start them again: rm ${shellWord(list.path)}`,
  });
}

export function isEmpty({ workTrees, folders }: List): boolean {
  return workTrees.length + folders.length === 0;
}

export async function updateList(state: DaemonState, change: (list: List) => Partial<List>): Promise<void> {
  await state.list.update(() => {
    const list = readList(state);
    return { ...list, ...change(list) };
  });
}

export function rootOf({ config }: Listed): string {
  return config.repoPath;
}

export function without<Entry extends Listed>(entries: readonly Entry[], roots: readonly string[]): Entry[] {
  return entries.filter((entry) => !roots.includes(rootOf(entry)));
}

/** The entry of the work tree at `root`, also from before it was moved there. */
export function findEntry<Entry extends Listed>(entries: readonly Entry[], root: string): Entry | undefined {
  const here = entries.find((entry) => rootOf(entry) === root);
  const identity = here || entries.length === 0 ? undefined : identityOf(root);
  return (
    here ?? entries.find((entry) => identity && entry.identity === identity && !holdsRepository(rootOf(entry), ''))
  );
}

/**
 * Takes work trees and folders off the list; a folder takes along the work trees that were found in it. With
 * `isKeptOut`, no watched folder brings the named work trees back.
 */
export function withStopped(list: List, roots: readonly string[], isKeptOut: boolean): List {
  const isFolder = (root: string | undefined): boolean =>
    !!root && roots.includes(root) && list.folders.some((each) => rootOf(each) === root);
  const leaving = list.workTrees.filter((entry) => roots.includes(rootOf(entry)) || isFolder(entry.under));
  const remembered = leaving.flatMap((entry) =>
    entry.under && (!isKeptOut || isFolder(entry.under)) ? [] : { ...entry, environment: undefined, isKeptOut },
  );
  return {
    workTrees: without(list.workTrees, leaving.map(rootOf)),
    folders: without(list.folders, roots),
    stopped: [...without(list.stopped, remembered.map(rootOf)), ...remembered].slice(-MOST_STOPPED),
  };
}

/** Whether a session that runs for one entry must start again to follow the other. */
export function needsRestart(one: Listed, other: Listed): boolean {
  const settingsOf = ({ branch: _branch, ...settings }: Listed): string => JSON.stringify(settings);
  return settingsOf(one) !== settingsOf(other);
}

/** A new entry carries on with the branch of the entry that it replaces, unless its flags ask for another. */
export function branchToKeep(entry: Listed, replaced: Listed | undefined): string | undefined {
  const choiceOf = ({ config }: Listed): string =>
    JSON.stringify([config.shadow, config.branchName, config.createBranch, config.continueSession]);
  const { shadow, continueSession, branchName } = entry.config;
  const namesIt = !shadow && continueSession && branchName === replaced?.branch;
  return replaced && (namesIt || choiceOf(entry) === choiceOf(replaced)) ? replaced.branch : undefined;
}

export function movedTo(root: string, entry: Listed): Listed {
  const logFile = entry.logFile === defaultLogFile(rootOf(entry)) ? defaultLogFile(root) : entry.logFile;
  return rootOf(entry) === root
    ? entry
    : { ...entry, config: { ...entry.config, repoPath: root }, logFile, typedRoot: undefined };
}
