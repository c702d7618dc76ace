import type { ChildProcess, StdioOptions } from 'node:child_process';
import { launch, signalChild } from '../platform/launch.js';
import { untilExit } from '../support/exit.js';
import { childEnvironment, type Environment, ownEnvironment } from './environment.js';
import { killed, notStarted, watchLimits } from './limits.js';
import type { CommandError, CommandExecutor, CommandRequest, CommandResult } from './types.js';

// Long enough for git to remove its lock files.
const GRACE_MS = 1000;

/** Ends a program together with its descendants, by SIGTERM and then SIGKILL. */
export class ChildProcessExecutor implements CommandExecutor {
  readonly #environment: Environment;

  constructor(environment: Environment = ownEnvironment) {
    this.#environment = environment;
  }

  execute(request: CommandRequest): Promise<CommandResult> {
    return new Promise((resolve, reject) => {
      const start = performance.now();
      const manner = request.style === 'terminal' ? 'attached' : request.isDetached ? 'lasting' : 'isolated';
      const stdout: Buffer[] = [];
      const stderr: Buffer[] = [];
      let failure: CommandError | undefined;
      let escalation: NodeJS.Timeout | undefined;
      let child: ChildProcess;

      const send = (signal: NodeJS.Signals): void => signalChild(child, manner, signal);
      // A descendant that left the group could hold the pipes open for ever.
      const closePipes = (): void => {
        child.stdout?.destroy();
        child.stderr?.destroy();
      };
      const limits = watchLimits(request, (error) => {
        if (failure) return;
        failure = error;
        send('SIGTERM');
        escalation = setTimeout(() => {
          send('SIGKILL');
          closePipes();
        }, GRACE_MS);
      });
      try {
        child = launch(request.command ?? 'git', request.args, manner, {
          cwd: request.cwd,
          env: childEnvironment(this.#environment, request.env),
          stdio: streamsFor(request),
        });
      } catch (error) {
        limits.clear();
        throw notStarted(request, (error as Error).message);
      }
      const outlivesGitbak = request.isDetached;
      if (outlivesGitbak) child.unref();
      const forget = untilExit(() => outlivesGitbak || send('SIGTERM'));
      const collect =
        (chunks: Buffer[]) =>
        (chunk: Buffer): void => {
          if (!failure) chunks.push(chunk);
          limits.count(chunk);
        };
      child.stdout?.on('data', collect(stdout));
      child.stderr?.on('data', collect(stderr));
      // A program may exit without reading its input; its exit code tells what happened.
      child.stdin?.on('error', () => {}).end(request.stdin);
      child.on('error', (error) => {
        failure ??= notStarted(request, error.message);
      });
      child.on('close', (exitCode, signal) => {
        limits.clear();
        forget();
        clearTimeout(escalation);
        // A descendant may have ignored the SIGTERM that ended its parent.
        if (escalation) send('SIGKILL');
        if (failure || exitCode === null) return reject(failure ?? killed(request, signal ?? 'a signal'));
        const durationMs = performance.now() - start;
        resolve({ stdout: Buffer.concat(stdout), stderr: Buffer.concat(stderr), exitCode, durationMs });
      });
    });
  }
}

function streamsFor({ style, isDetached, stdin }: CommandRequest): StdioOptions {
  if (style === 'terminal') return 'inherit';
  // Once gitbak has exited, a write to its pipes would end git.
  if (isDetached) return 'ignore';
  return [stdin === undefined ? 'ignore' : 'pipe', 'pipe', 'pipe'];
}
