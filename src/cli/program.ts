import { Command, CommanderError, Option } from 'commander';
import { toFailure, usageError } from '../support/errors.js';
import { printable, quoted } from '../support/text.js';
import { findCurrentFolder } from './host/folder.js';
import { deadBackgroundWarning } from './host/watchdog.js';
import type { CommandRunner, Invocation } from './invocation.js';
import { introduction, noSuchCommand, overview } from './render/help.js';
import { Screen } from './render/screen.js';
import { splitArguments, withFlagAsTyped } from './settings/argv.js';
import { resolveSettings } from './settings/resolve.js';
import { COMMANDS, type CommandSpec, type Flag, spellingOf } from './settings/table.js';

type Parsed = Pick<Invocation, 'spec' | 'given' | 'operands'>;

// A command's module is evaluated only when that command runs.
const RUNNERS: Record<string, () => Promise<{ run: CommandRunner }>> = {
  run: () => import('./commands/run.js'),
  now: () => import('./commands/now.js'),
  exec: () => import('./commands/exec.js'),
  status: () => import('./commands/status.js'),
  log: () => import('./commands/log.js'),
  show: () => import('./commands/show.js'),
  bisect: () => import('./commands/bisect.js'),
  revert: () => import('./commands/revert.js'),
  agent: () => import('./commands/agent.js'),
  'agent-session': () => import('./commands/agent-session.js'),
  ui: () => import('./commands/ui.js'),
  whens: () => import('./commands/whens.js'),
  diff: () => import('./commands/diff.js'),
  restore: () => import('./commands/restore.js'),
  undo: () => import('./commands/undo.js'),
  finish: () => import('./commands/finish.js'),
  prune: () => import('./commands/prune.js'),
  forget: () => import('./commands/forget.js'),
  check: () => import('./commands/check.js'),
  rescue: () => import('./commands/rescue.js'),
  backup: () => import('./commands/backup.js'),
  start: () => import('./commands/start.js'),
  stop: () => import('./commands/stop.js'),
  service: () => import('./commands/service.js'),
  push: () => import('./commands/push.js'),
  fetch: () => import('./commands/fetch.js'),
  completion: () => import('./commands/completion.js'),
  daemon: () => import('./commands/daemon.js'),
};

/** Returns the exit code: 0 done, 1 failed, 2 bad usage or settings. */
export async function runProgram(args: readonly string[]): Promise<number> {
  const screen = new Screen();
  const { words, rest, hasDashes, typed, wantsAllHelp } = splitArguments(args);
  try {
    screen.isJson = words.includes('--json=true');
    const parsed = parse(words, wantsAllHelp);
    if (!parsed) return 0;
    findCurrentFolder();
    const { values } = resolveSettings(parsed.spec, parsed.given, process.env);
    screen.isJson = values.json ?? false;
    const invocation = checkOperands({ ...parsed, values, rest, hasDashes, screen });
    tellOfDeadBackground(invocation);
    return (await (await RUNNERS[parsed.spec.name]?.())?.run(invocation)) ?? 0;
  } catch (error) {
    const failure = toFailure(error);
    failure.message = withFlagAsTyped(failure.message, typed);
    if (failure.kind === 'cancelled') {
      screen.say('Cancelled; nothing was changed.');
      return 0;
    }
    screen.data({ type: 'failed', ...failure });
    screen.error(failure);
    return failure.kind === 'usage' ? 2 : 1;
  }
}

function tellOfDeadBackground({ spec, values, screen }: Invocation): void {
  // These commands manage the background process, report on it themselves, or are run by the shell.
  const isExempt =
    ['start', 'stop', 'service', 'completion'].includes(spec.name) ||
    (spec.name === 'status' && (values.all || values.short));
  try {
    // Under --json, exec's stderr is JSON too.
    const isJsonOnly = screen.isJson && spec.name === 'exec';
    const warning = !isExempt && !spec.isHidden && !isJsonOnly && deadBackgroundWarning();
    if (warning) screen.warn(warning);
  } catch {
    // The commands that need the list say what is wrong with it.
  }
}

/** Undefined if only help was wanted. */
function parse(words: string[], wantsAllHelp: boolean): Parsed | undefined {
  const [word = '', topic] = words;
  const named = word === 'help' ? topic : word.startsWith('-') ? undefined : word;
  if (named !== undefined && !COMMANDS.some(({ name }) => name === named)) throw noSuchCommand(named);
  let parsed: Parsed | undefined;
  const program: Command = new Command('gitbak')
    .exitOverride()
    .configureOutput({ outputError(): void {} })
    .configureHelp({
      optionTerm: (option): string => (option instanceof TableOption ? spellingOf(option.flag) : option.flags),
    });
  program.helpInformation = (): string => overview(wantsAllHelp);
  // Setting up every command would cost each of them 5 ms.
  for (const spec of COMMANDS.filter(({ name }) => name === (named ?? 'run'))) {
    const given = new Map<string, string[]>();
    const command = program.command(spec.name, { hidden: spec.isHidden }).description(introduction(spec));
    command.usage(`[flags] ${spec.operands}`.trim()).allowExcessArguments();
    command.helpOption('-h, --help', 'print this');
    const isShown = (flag: Flag): boolean => wantsAllHelp || !flag.default || !!spec.usual?.includes(flag.name);
    if (!spec.flags.every(isShown))
      command.addHelpText('after', `\nFor all its settings: gitbak ${spec.name} --help-all`);
    for (const flag of spec.flags) {
      command.addOption(
        new TableOption(flag)
          .hideHelp(!isShown(flag))
          .argParser((text) => given.set(flag.name, [...(given.get(flag.name) ?? []), text])),
      );
    }
    command.action(() => {
      parsed = { spec, given, operands: command.args };
    });
  }
  try {
    program.parse(words, { from: 'user' });
  } catch (error) {
    if (!(error instanceof CommanderError)) throw error;
    if (error.exitCode === 0) return undefined;
    const message = printable(error.message.replace(/^error: /, '').replace('\n(Did', ' (Did'));
    throw usageError(message, `see: gitbak ${named ?? 'run'} --help`);
  }
  return parsed;
}

/** Switches take a value too, since `splitArguments` has turned each into `--name=true`. */
class TableOption extends Option {
  readonly flag: Flag;

  constructor(flag: Flag) {
    const showsDefault = flag.default && !['none', 'off'].includes(flag.default);
    super(
      `${flag.short ? `-${flag.short}, ` : ''}--${flag.name} <${flag.type.name}>`,
      flag.help + (showsDefault ? ` (default: ${flag.default})` : ''),
    );
    this.flag = flag;
    if (flag.default) this.helpGroup('Settings (--NAME=false turns a switch off; git config gitbak.* sets them too):');
    // Otherwise commander reads --no-branch as the opposite of --branch.
    this.negate = false;
  }
}

function checkOperands(invocation: Invocation): Invocation {
  const { spec, rest } = invocation;
  const takesRest = /-- |\[PATH\.\.\.\]/.test(spec.operands);
  const operands = takesRest ? invocation.operands : [...invocation.operands, ...rest];
  const extra = operands[spec.mostOperands];
  if (extra !== undefined) {
    throw usageError(
      `${quoted(extra)} is one argument too many for gitbak ${spec.name}`,
      takesRest ? `put -- before the command to run; ${usageOf(spec)}` : usageOf(spec),
    );
  }
  if (spec.choices && !spec.choices.includes(operands[0] ?? '')) {
    const got = operands[0] === undefined ? '' : `, not ${printable(operands[0])}`;
    throw usageError(`gitbak ${spec.name} needs one of: ${spec.choices.join(', ')}${got}`, usageOf(spec));
  }
  return { ...invocation, operands };
}

function usageOf({ name }: CommandSpec): string {
  return `see: gitbak ${name} --help`;
}
