import { isInForeground } from '../../platform/processes.js';
import { exec } from '../../session/exec.js';
import { withHint } from '../../session/narrate.js';
import { vaultNotice } from '../../worktree/vault.js';
import { prepareForeground } from '../host/foreground.js';
import { keepHeapSmall } from '../host/memory.js';
import { onStopSignals, STOP_SIGNALS } from '../host/signals.js';
import { type Invocation, openTarget, warnOfOverriddenFlags } from '../invocation.js';

// Stdout is the command's, so a file that it goes to is the command's work, and is saved.
const STDERR = 2;
const PASSED_ON: NodeJS.Signals[] = [...STOP_SIGNALS, 'SIGQUIT', 'SIGUSR1', 'SIGUSR2'];

export async function run(invocation: Invocation): Promise<number> {
  const { screen } = invocation;
  const [command = '', ...args] = invocation.rest;
  screen.out = process.stderr;
  // The terminal is the command's, so only problems are printed while it runs.
  const problemsOnly = { ...screen.logger(), info(): void {} };
  const target = await openTarget(invocation);
  keepHeapSmall(target.values);
  warnOfOverriddenFlags(invocation, target);
  const { config, logger, executor } = prepareForeground(target, screen, problemsOnly, [STDERR]);
  let send: ((signal: NodeJS.Signals) => void) | undefined;
  const passOn = (signal: NodeJS.Signals): void => {
    // The terminal has sent these to the command too, and twice would count as a second Ctrl+C.
    const isFromKeyboard = ['SIGINT', 'SIGQUIT'].includes(signal) && (isInForeground() ?? process.stdin.isTTY);
    if (!isFromKeyboard) send?.(signal);
  };
  const { exitCode, before, errors } = await exec({
    ...config,
    logger,
    executor,
    command,
    args,
    onEvent(event): void {
      screen.data(event);
      if (event.type === 'started' && event.newVault && config.verbose !== false)
        screen.say(`gitbak: ${withHint(vaultNotice(event.newVault))}`);
    },
    onStart(sendSignal): void {
      send = sendSignal;
      for (const signal of PASSED_ON) process.on(signal, passOn);
    },
    onExit: onStopSignals,
  });
  for (const error of errors) screen.error(error);
  if (config.verbose !== false) screen.say(`gitbak: the work tree before the command is checkpoint ${before?.id}`);
  return exitCode;
}
