import type { Queue } from '../support/async.js';
import { shellWord } from '../support/text.js';
import { ChildProcessExecutor } from './child-process.js';
import { SimpleGitExecutor } from './simple-git.js';
import type { CommandExecutor, CommandRequest, CommandResult } from './types.js';

/** The real executor: simple-git for everyday git commands, `child_process` for the rest. */
export function createExecutor(): CommandExecutor {
  const everyday = new SimpleGitExecutor();
  const other = new ChildProcessExecutor();
  return {
    execute: (request: CommandRequest): Promise<CommandResult> =>
      (request.style === 'everyday' && (request.command ?? 'git') === 'git' ? everyday : other).execute(request),
  };
}

/** Reports each call and how it ended. Input and output are left out: they hold the user's files. */
export function loggingExecutor(inner: CommandExecutor, log: (message: string) => void): CommandExecutor {
  return {
    async execute(request: CommandRequest): Promise<CommandResult> {
      const line = [request.command ?? 'git', ...request.args].map(shellWord).join(' ');
      try {
        const result = await inner.execute(request);
        log(`${line}: exit ${result.exitCode} in ${Math.round(result.durationMs)}ms`);
        return result;
      } catch (error) {
        log(`${line}: ${(error as Error).message}`);
        throw error;
      }
    },
  };
}

/** Each call waits its turn in the queue that `choose` gives for it. */
export function queuedExecutor(inner: CommandExecutor, choose: (request: CommandRequest) => Queue): CommandExecutor {
  return {
    execute: (request: CommandRequest): Promise<CommandResult> => choose(request).run(() => inner.execute(request)),
  };
}
