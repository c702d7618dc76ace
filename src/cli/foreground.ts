import { fstatSync, readlinkSync } from 'node:fs';
import { createExecutor, loggingExecutor } from '../exec/executors.js';
import type { GitbakConfig } from '../session/config.js';
import { Gitbak } from '../session/gitbak.js';
import type { Logger } from '../session/ports.js';
import type { Target } from './invocation.js';
import { openLogFile } from './log-file.js';
import { TerminalInteractor } from './prompt.js';
import type { Screen } from './screen.js';
import { planSession } from './session-plan.js';

/** A session that tells `onScreen` and the log file what it does. */
export function createSession(
  target: Target,
  screen: Screen,
  onScreen: Logger,
  overrides: Partial<GitbakConfig>,
): { gitbak: Gitbak; file: Logger } {
  const { config, debug, logFile } = planSession(target, [1, 2].flatMap(redirectedTo));
  const file = openLogFile(logFile, debug, (message) => screen.warn({ message }));
  const both = (level: keyof Logger) => (message: string) => {
    onScreen[level](message);
    file[level](message);
  };
  const nonInteractive = overrides.nonInteractive ?? config.nonInteractive ?? !screen.canAsk;
  const gitbak = new Gitbak(
    { ...config, ...overrides, nonInteractive },
    {
      logger: { debug: both('debug'), info: both('info'), warn: both('warn'), error: both('error') },
      executor: debug ? loggingExecutor(createExecutor(), file.debug) : undefined,
      interactor: nonInteractive ? undefined : new TerminalInteractor(),
    },
  );
  gitbak.on('event', (event) => screen.data(event));
  return { gitbak, file };
}

/** The file behind `gitbak > out.log`, where the system tells. */
function redirectedTo(descriptor: number): string[] {
  try {
    return fstatSync(descriptor).isFile() ? [readlinkSync(`/proc/self/fd/${descriptor}`)] : [];
  } catch {
    return [];
  }
}
