// Settings as flags again, for hints that must carry a session's settings over.

import type { Listed } from '../../daemon/registry.js';
import { defaultLogFile } from '../../platform/folders.js';
import { shellWord } from '../../platform/shell.js';
import { type Flag, SETTINGS, type Values } from './table.js';

/** The flags that choose where checkpoints go. */
export const PLACE_FLAGS: string[] = ['branch', 'no-branch', 'continue', 'shadow'];

/** One flag with its value: `['--exclude', 'tmp/']`. */
export interface Spelled {
  flag: Flag;
  words: string[];
}

export function spell(values: Partial<Values>, flags: readonly Flag[] = SETTINGS): Spelled[] {
  return flags.flatMap((flag) => {
    const { name, key, type, isNegated } = flag;
    const value = values[key];
    if (value === undefined || name === 'repo' || (name === 'vault' && value === 'auto')) return [];
    if (!type.name) return { flag, words: [value === !isNegated ? `--${name}` : `--${name}=false`] };
    return [value].flat().map((each) => ({ flag, words: [`--${name}`, type.format?.(each) ?? String(each)] }));
  });
}

/** Without the flags that choose the branch, which a session knows better once it runs. */
export function carriedFlags(spelled: readonly Spelled[]): string[] {
  return spelled.flatMap(({ flag, words }) => (PLACE_FLAGS.includes(flag.name) ? [] : words));
}

/** The flags that `gitbak start` needs to give this entry again. */
export function spellListed({ config, debug, logFile }: Listed): Spelled[] {
  return spell({
    ...config,
    watch: config.watch ? undefined : false,
    shadow: undefined,
    debug: debug || undefined,
    logFile: logFile === defaultLogFile(config.repoPath) ? undefined : logFile,
  });
}

export function asCommandLine(spelled: readonly Spelled[]): string {
  return spelled.flatMap(({ words }) => words.map(shellWord)).join(' ');
}
