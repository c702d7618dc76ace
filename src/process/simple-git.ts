import { deferred } from '../support/async.js';
import { steadyMs } from '../support/clock.js';
import { childEnvironment, type Environment, ownEnvironment } from './environment.js';
import { killed, notStarted, watchLimits } from './limits.js';
import type { CommandExecutor, CommandRequest, CommandResult } from './types.js';

/** Runs git through simple-git, which is loaded on first use: a session that only saves never pays for it. */
export class SimpleGitExecutor implements CommandExecutor {
  readonly #environment: Environment;

  constructor(environment: Environment = ownEnvironment) {
    this.#environment = environment;
  }

  async execute(request: CommandRequest): Promise<CommandResult> {
    const { simpleGit } = await import('simple-git');
    const start = steadyMs();
    const env = childEnvironment(this.#environment, request.env);
    const stop = new AbortController();
    const { promise: outcome, resolve, reject } = deferred<CommandResult>();
    const limits = watchLimits(request, (error) => {
      reject(error);
      stop.abort();
    });
    try {
      simpleGit({
        baseDir: request.cwd,
        abort: stop.signal,
        // The environment and the -c keys are the user's and ours, never text from the repository.
        allowEnvironment: Object.keys(env),
        allowConfig: ['*'],
        unsafe: { allowUnsafeConfigEnvCount: true, allowAbbreviatedOptions: true },
        // By default it stops reading 50 ms after the exit, which can cut the output short.
        completion: { onClose: true, onExit: false },
        input: (): Buffer => Buffer.from(request.stdin ?? ''),
        // Only this callback sees the real exit code and the raw bytes.
        errors: (_error, { exitCode, stdOut, stdErr }): undefined => {
          const stderr = Buffer.concat(stdErr);
          if (exitCode === null) reject(killed(request, 'a signal'));
          else if (exitCode < 0) reject(notStarted(request, stderr.toString().split('\n')[0] ?? ''));
          else resolve({ stdout: Buffer.concat(stdOut), stderr, exitCode, durationMs: steadyMs() - start });
        },
      })
        .env(env)
        .outputHandler((_command, stdout, stderr) => {
          for (const stream of [stdout, stderr]) stream.on('data', limits.count);
        })
        .raw([...request.args])
        .catch((error: Error) => reject(notStarted(request, error.message)));
    } catch (error) {
      reject(notStarted(request, (error as Error).message));
    }
    return outcome.finally(limits.clear);
  }
}
