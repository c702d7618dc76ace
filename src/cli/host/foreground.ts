import { redirectedTo } from '../../platform/processes.js';
import { createExecutor, loggingExecutor } from '../../process/executors.js';
import type { CommandExecutor } from '../../process/types.js';
import type { GitbakConfig } from '../../session/config.js';
import type { Logger } from '../../session/ports.js';
import type { Target } from '../invocation.js';
import type { Screen } from '../render/screen.js';
import { carriedFlags, spell } from '../settings/flags.js';
import { planSession } from '../settings/session-plan.js';
import { openLogFile } from './log-file.js';

export interface Foreground {
  config: GitbakConfig;
  /** Writes to the screen and the log file. */
  logger: Logger;
  /** Writes to the log file alone. */
  file: Logger;
  executor: CommandExecutor;
}

/** What a session in this process needs. `descriptors` are those that gitbak itself prints to. */
export function prepareForeground(
  target: Target,
  screen: Screen,
  onScreen: Logger,
  descriptors: number[] = [1, 2],
): Foreground {
  screen.neverWait();
  const { config, debug, logFile } = planSession(target, descriptors.flatMap(redirectedTo));
  const file = openLogFile(logFile, debug, (message) => screen.warn({ message }));
  const both =
    (level: keyof Logger) =>
    (message: string): void => {
      onScreen[level](message);
      file[level](message);
    };
  const logger = { debug: both('debug'), info: both('info'), warn: both('warn'), error: both('error') };
  const own = { opened: target.project.repo, flags: carriedFlags(spell(target.values)) };
  return {
    config: { ...config, ...own },
    logger,
    file,
    executor: debug ? loggingExecutor(createExecutor(), file.debug) : createExecutor(),
  };
}
