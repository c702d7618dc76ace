import { IS_PATH_SEARCH_SAFE } from '../platform/launch.js';
import { shellWord } from '../platform/shell.js';
import type { Queue } from '../support/async.js';
import { withoutCredentials } from '../support/text.js';
import { ChildProcessExecutor } from './child-process.js';
import { type Environment, ownEnvironment } from './environment.js';
import { SimpleGitExecutor } from './simple-git.js';
import { CommandError, type CommandExecutor, type CommandRequest, type CommandResult, type Purpose } from './types.js';

/** The real executor: simple-git for everyday git commands, `child_process` for the rest. */
export function createExecutor(): CommandExecutor {
  return executorIn(ownEnvironment);
}

/** The real executor, for programs that must see other variables than this process does. */
export function executorIn(environment: Environment): CommandExecutor {
  const everyday = new SimpleGitExecutor(environment);
  const other = new ChildProcessExecutor(environment);
  return {
    execute(request: CommandRequest): Promise<CommandResult> {
      if (!isEveryday(request)) return other.execute(request);
      // Ctrl+C also kills a git that simple-git started. gitbak must go on to its last checkpoint, so run the command
      // again, out of Ctrl+C's reach.
      return everyday
        .execute(request)
        .catch((error: unknown) =>
          error instanceof CommandError && error.reason === 'killed' ? other.execute(request) : Promise.reject(error),
        );
    },
  };
}

// simple-git starts git by its name, which is unsafe where the system looks for a program in the work tree first.
function isEveryday({ style, command = 'git' }: CommandRequest): boolean {
  return style === 'everyday' && command === 'git' && IS_PATH_SEARCH_SAFE;
}

/** Reports each call and how it ended. Input and output are left out: they hold the user's files. */
export function loggingExecutor(inner: CommandExecutor, log: (message: string) => void): CommandExecutor {
  return {
    async execute(request: CommandRequest): Promise<CommandResult> {
      const line = [request.command ?? 'git', ...request.args].map(withoutCredentials).map(shellWord).join(' ');
      try {
        const result = await inner.execute(request);
        log(`${line}: exit ${result.exitCode} in ${Math.round(result.durationMs)}ms`);
        return result;
      } catch (error) {
        log(`${line}: ${withoutCredentials((error as Error).message)}`);
        throw error;
      }
    },
  };
}

/**
 * Each call waits its turn in the queue for its purpose. No program is kept, since the queues would not count it
 * towards their limits.
 */
export function queuedExecutor(inner: CommandExecutor, queues: Record<Purpose, Queue>): CommandExecutor {
  return {
    execute: (request: CommandRequest): Promise<CommandResult> =>
      queues[request.purpose ?? 'save'].run(() => inner.execute({ ...request, lastOutput: undefined }), request.signal),
  };
}
