import { Command, CommanderError, Option } from 'commander';
import { GitbakError, toFailure } from '../support/errors.js';
import { printable, quoted, shellWord } from '../support/text.js';
import type { CommandRunner, Invocation } from './invocation.js';
import { Screen } from './render/screen.js';
import { splitArguments } from './settings/argv.js';
import { resolveSettings } from './settings/resolve.js';
import { COMMANDS, type CommandSpec, type Flag, spellingOf } from './settings/table.js';

type Parsed = Pick<Invocation, 'spec' | 'given' | 'operands'>;

// Each is evaluated only when it is used.
const RUNNERS: Record<string, () => Promise<{ run: CommandRunner }>> = {
  run: () => import('./commands/run.js'),
  now: () => import('./commands/now.js'),
  exec: () => import('./commands/exec.js'),
  status: () => import('./commands/status.js'),
  log: () => import('./commands/log.js'),
  diff: () => import('./commands/diff.js'),
  restore: () => import('./commands/restore.js'),
  undo: () => import('./commands/undo.js'),
  finish: () => import('./commands/finish.js'),
  prune: () => import('./commands/prune.js'),
  forget: () => import('./commands/forget.js'),
  check: () => import('./commands/check.js'),
  rescue: () => import('./commands/rescue.js'),
  start: () => import('./commands/start.js'),
  stop: () => import('./commands/stop.js'),
  service: () => import('./commands/service.js'),
  push: () => import('./commands/push.js'),
  fetch: () => import('./commands/fetch.js'),
  completion: () => import('./commands/completion.js'),
  daemon: () => import('./commands/daemon.js'),
};

const WHEN_HELP = `
WHEN is a number in the latest session, an id (SESSION/NUMBER), a label, or a
time: 20m, "2 hours ago", 14:30, yesterday, or ISO 8601.`;

/** Returns the exit code: 0 done, 1 failed, 2 bad usage or settings. */
export async function runProgram(args: readonly string[]): Promise<number> {
  const screen = new Screen();
  try {
    const { words, rest } = splitArguments(args);
    screen.isJson = words.includes('--json=true');
    const parsed = parse(words);
    if (!parsed) return 0;
    const { values } = resolveSettings(parsed.spec, parsed.given, process.env);
    screen.isJson = values.json ?? false;
    const invocation = checkOperands({ ...parsed, values, rest, screen });
    return (await (await RUNNERS[parsed.spec.name]?.())?.run(invocation)) ?? 0;
  } catch (error) {
    const failure = toFailure(error);
    if (failure.kind === 'cancelled') {
      screen.say('Cancelled; nothing was changed.');
      return 0;
    }
    screen.data({ type: 'failed', ...failure });
    screen.error(failure);
    return failure.kind === 'usage' ? 2 : 1;
  }
}

/** Undefined if only help was wanted. */
function parse(words: string[]): Parsed | undefined {
  let parsed: Parsed | undefined;
  const program: Command = new Command('gitbak')
    .description('Saves a git work tree as numbered checkpoints while you work, and gives any of them back.')
    .usage('[command] [flags]')
    .exitOverride()
    .configureOutput({ outputError(): void {} })
    .configureHelp({
      optionTerm: (option): string => (option instanceof TableOption ? spellingOf(option.flag) : option.flags),
      subcommandTerm: (command): string =>
        `${command.name()} ${command.usage().replace('[flags]', '')}`.replace(/ +/g, ' ').trim(),
    })
    .addHelpText('after', () => `${WHEN_HELP}\n\n${program.commands[0]?.helpInformation()}`);
  for (const spec of COMMANDS) {
    const given = new Map<string, string[]>();
    const command = program.command(spec.name, { hidden: spec.isHidden }).description(spec.summary);
    command.usage(`[flags] ${spec.operands}`.trim()).allowExcessArguments();
    if (spec.operands.includes('WHEN')) command.addHelpText('after', WHEN_HELP);
    for (const flag of spec.flags) {
      command.addOption(
        new TableOption(flag).argParser((text) => given.set(flag.name, [...(given.get(flag.name) ?? []), text])),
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
    const message = error.message
      .replace(/^error: /, '')
      .replace('\n', ' ')
      .replace('=true', '');
    const isCommand = words[0] !== 'run' && COMMANDS.some(({ name }) => name === words[0]);
    throw new GitbakError('usage', error.code === 'commander.help' ? 'there is no such command' : message, {
      hint: `see: gitbak ${isCommand ? `${words[0]} ` : ''}--help`,
    });
  }
  return parsed;
}

/** Switches take a value too, since `splitArguments` has given each one. */
class TableOption extends Option {
  readonly flag: Flag;

  constructor(flag: Flag) {
    const showsDefault = flag.type.name && flag.default && !['none', 'off'].includes(flag.default);
    super(
      `${flag.short ? `-${flag.short}, ` : ''}--${flag.name} <${flag.type.name}>`,
      flag.help + (showsDefault ? ` (default: ${flag.default})` : ''),
    );
    this.flag = flag;
    // Otherwise commander reads --no-branch as the opposite of --branch.
    this.negate = false;
  }
}

function checkOperands(invocation: Invocation): Invocation {
  const { spec, rest } = invocation;
  const takesRest = spec.operands.includes('-- ');
  const operands = takesRest ? invocation.operands : [...invocation.operands, ...rest];
  const extra = operands[spec.mostOperands];
  if (extra !== undefined) {
    throw new GitbakError('usage', `${quoted(extra)} is one argument too many for gitbak ${spec.name}`, {
      hint: takesRest ? `if it is a path, put -- before it: -- ${shellWord(extra)}` : usageOf(spec),
    });
  }
  if (spec.choices && !spec.choices.includes(operands[0] ?? '')) {
    const got = operands[0] === undefined ? '' : `, not ${printable(operands[0])}`;
    throw new GitbakError('usage', `gitbak ${spec.name} needs one of: ${spec.choices.join(', ')}${got}`, {
      hint: usageOf(spec),
    });
  }
  return { ...invocation, operands };
}

function usageOf({ name }: CommandSpec): string {
  return `see: gitbak ${name} --help`;
}
