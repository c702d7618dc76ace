import { isTime } from '../../timeline/time.js';
import { COMMANDS, type Flag } from './table.js';

export interface SplitArguments {
  /** For commander: the command first, and every known flag as `--name=value`. */
  words: string[];
  /** What follows `--`, or for `exec`, the command to run. */
  rest: string[];
  hasDashes: boolean;
  /** How each flag was typed, by its name. */
  typed: Map<string, string>;
  /** `--help-all` was given. `words` has `--help` in its place. */
  wantsAllHelp: boolean;
}

const LONGEST_PHRASE = 6;
const FLAGS: Flag[] = COMMANDS.flatMap(({ flags }) => flags);

/** Accepts the Go tool's spellings (`-interval 2`, `-quiet=false`), git's (`-5`, `-Stext`), and flags before the command. */
export function splitArguments(args: readonly string[]): SplitArguments {
  const words: string[] = [];
  const typed = new Map<string, string>();
  let command: string | undefined;
  let index = 0;
  for (; index < args.length && args[index] !== '--'; index++) {
    const arg = args[index] ?? '';
    const { flag, spelling, value } = readFlag(arg, command);
    if (flag) {
      const count =
        value !== undefined || !flag.type.name
          ? 0
          : flag.type.name === 'WHEN'
            ? lengthOfTime(args.slice(index + 1))
            : 1;
      const following = args.slice(index + 1, index + 1 + count);
      const given = following.length > 0 ? following.join(' ') : (value ?? (flag.type.name ? undefined : 'true'));
      index += count;
      words.push(given === undefined ? `--${flag.name}` : `--${flag.name}=${given}`);
      typed.set(flag.name, spelling);
    } else if (spelling) words.push(/^--?help(-all)?$/.test(arg) ? '--help' : arg);
    else if (command === 'exec') break;
    else if (command === undefined) command = arg;
    else words.push(arg);
  }
  const hasDashes = args[index] === '--';
  const rest = args.slice(hasDashes ? index + 1 : index);
  const wantsHelp = words.includes('--help') || words.includes('-h');
  return {
    words: command === undefined && wantsHelp ? ['--help'] : [command ?? 'run', ...words],
    rest,
    hasDashes,
    typed,
    wantsAllHelp: args.slice(0, index).some((arg) => /^--?help-all$/.test(arg)),
  };
}

/** How many of the first words are one time, as `2 hours ago` is. At least 1. */
export function lengthOfTime(words: readonly string[], isPath: (word: string) => boolean = () => false): number {
  const isPhrase = (some: readonly string[]): boolean =>
    // `2 d` means checkpoint 2 and the folder `d`, even if that folder is gone, and not two days.
    !/^[a-z]$/i.test(some.at(-1) ?? '') && isTime(some.join(' '), Date.now()) && !some.slice(1).some(isPath);
  let count = Math.min(LONGEST_PHRASE, words.length);
  while (count > 1 && !isPhrase(words.slice(0, count))) count--;
  return Math.max(count, 1);
}

/** The spelling is empty if the word is no flag. */
function readFlag(arg: string, command: string | undefined): { flag?: Flag; spelling: string; value?: string } {
  // The command's own flags come first, because --drop takes a value for one command and none for another.
  const flags = [...(COMMANDS.find(({ name }) => name === command)?.flags ?? []), ...FLAGS];
  const called = (word: string): Flag | undefined => flags.find(({ name, short }) => name === word || short === word);
  const [, spelling = '', name = '', value] = /^(--?([^=]+))(?:=([\s\S]*))?$/.exec(arg) ?? [];
  if (called(name)) return { flag: called(name), spelling, value };
  const [, letter = 'n', count, text] = /^-(?:(S)|n?(\d+)$)([\s\S]*)$/.exec(arg) ?? [];
  if (text === undefined) return { spelling };
  return { flag: called(letter), spelling: count ? arg : '-S', value: count ?? text };
}

/** Spells a flag as the user typed it, in an error that begins with the flag or quotes it as commander does. */
export function withFlagAsTyped(message: string, typed: ReadonlyMap<string, string>): string {
  return message
    .replace(/^--([\w-]+)/, (whole, name: string) => typed.get(name) ?? whole)
    .replace(
      /^((?:unknown )?option )'(?:-\w, )?--([\w-]+)[\s\S]*?'(?= \(Did you| argument missing|$)/,
      (whole, start: string, name: string) => (typed.has(name) ? `${start}'${typed.get(name)}'` : whole),
    );
}
