import { basename } from 'node:path';
import type { Checkpoint } from '../../checkpoint/format.js';
import { sessionLock } from '../../checkpoint/live.js';
import type { Note } from '../../checkpoint/writer.js';
import { runAttached } from '../../exec/programs.js';
import { checkpointOnce } from '../../recovery/now.js';
import { errorCode, GitbakError, toFailure } from '../../support/errors.js';
import { isInForeground } from '../../support/process.js';
import { quoted } from '../../support/text.js';
import { createSession } from '../foreground.js';
import { type Invocation, openTarget, type Target } from '../invocation.js';
import { keepHeapSmall } from '../memory.js';
import type { Screen } from '../screen.js';
import { onStopSignals, STOP_SIGNALS } from '../signals.js';

interface Protection {
  before: Checkpoint | null;
  /** Takes the last checkpoint. */
  end(): Promise<unknown>;
}

const PASSED_ON: NodeJS.Signals[] = [...STOP_SIGNALS, 'SIGQUIT', 'SIGUSR1', 'SIGUSR2'];

export async function run(invocation: Invocation): Promise<number> {
  const { screen } = invocation;
  const [command, ...args] = invocation.rest;
  if (!command)
    throw new GitbakError('usage', 'there is no command to run', { hint: 'name it, as in: gitbak exec -- make' });
  keepHeapSmall();
  screen.out = process.stderr;
  const target = await openTarget(invocation);
  // Only the program's name: its arguments may hold secrets.
  const note: Note = { label: `before ${basename(command)}`, reason: 'exec' };
  const { before, end } = await (sessionLock(target.repo).holder()
    ? joinSession(target, note)
    : startSession(target, note, screen));
  const exitCode = await runCommand(command, args, screen);
  await end().catch((error: unknown) => screen.error(toFailure(error)));
  if (target.values.verbose !== false)
    screen.say(`gitbak: the work tree before the command is checkpoint ${before?.id}`);
  return exitCode;
}

async function startSession(target: Target, note: Note, screen: Screen): Promise<Protection> {
  // The terminal is the command's, so only problems are printed while it runs.
  const problemsOnly = { ...screen.logger(), info(): void {} };
  const { gitbak } = createSession(target, screen, problemsOnly, { shadow: true, nonInteractive: true });
  const { checkpoint } = await gitbak.iterate(note);
  const stop = new AbortController();
  const running = gitbak.run(stop.signal).then(
    () => stop.signal.aborted,
    (error: unknown) => void screen.error(toFailure(error)),
  );
  const end = async (): Promise<void> => {
    stop.abort();
    // If the session ended early, what the command wrote since is still to be saved.
    if (!(await running)) await checkpointOnce(target.repo, target.values, {});
  };
  return { before: checkpoint, end };
}

/** The live session already saves during the command. */
async function joinSession({ repo, values }: Target, note: Note): Promise<Protection> {
  const { checkpoint } = await checkpointOnce(repo, values, note);
  return { before: checkpoint, end: (): Promise<unknown> => checkpointOnce(repo, values, {}) };
}

async function runCommand(command: string, args: string[], screen: Screen): Promise<number> {
  const passOn = (signal: NodeJS.Signals): void => {
    // The terminal has sent these to the command too, and twice would count as a second Ctrl+C.
    const isFromKeyboard = ['SIGINT', 'SIGQUIT'].includes(signal) && (isInForeground() ?? process.stdin.isTTY);
    if (!isFromKeyboard) child.signal(signal);
  };
  for (const signal of PASSED_ON) process.on(signal, passOn);
  const child = runAttached(command, args);
  try {
    return await child.exited;
  } catch (error) {
    const isMissing = errorCode(error) === 'ENOENT';
    const why = isMissing ? 'was not found' : `could not be run (${errorCode(error)})`;
    screen.error({
      message: `${quoted(command)} ${why}`,
      hint: 'check its name; gitbak exec uses no shell, so a pipeline or an alias needs one',
    });
    return isMissing ? 127 : 126;
  } finally {
    onStopSignals();
    for (const signal of PASSED_ON) process.off(signal, passOn);
  }
}
