import { COMMANDS, type Flag } from './table.js';

export interface SplitArguments {
  /** For commander: the command first, and every known flag as `--name=value`. */
  words: string[];
  /** What follows `--`, or for `exec`, the command to run. */
  rest: string[];
}

const FLAGS: Flag[] = COMMANDS.flatMap(({ flags }) => flags);

/** Accepts the original's spellings (`-interval 2`, `-quiet=false`), and flags before the command. */
export function splitArguments(args: readonly string[]): SplitArguments {
  const words: string[] = [];
  let command: string | undefined;
  let index = 0;
  for (; index < args.length && args[index] !== '--'; index++) {
    const arg = args[index] ?? '';
    const [, name, value] = /^--?([^=]+)(?:=([\s\S]*))?$/.exec(arg) ?? [];
    // The command's own come first, because --drop takes a value for one command and none for another.
    const own = COMMANDS.find((spec) => spec.name === command)?.flags ?? [];
    const flag = [...own, ...FLAGS].find((each) => each.name === name || (name !== undefined && each.short === name));
    if (flag) {
      const given = value ?? (flag.type.name ? args[++index] : 'true');
      words.push(given === undefined ? `--${flag.name}` : `--${flag.name}=${given}`);
    } else if (name !== undefined) words.push(name === 'help' ? '--help' : arg);
    else if (command === 'exec') break;
    else if (command === undefined) command = arg;
    else words.push(arg);
  }
  const rest = args.slice(args[index] === '--' ? index + 1 : index);
  const wantsHelp = words.includes('--help') || words.includes('-h');
  return { words: command === undefined && wantsHelp ? ['--help'] : [command ?? 'run', ...words], rest };
}
