import type { ChildProcess, StdioOptions } from 'node:child_process';
import { launch, MAY_KEEP_PROGRAMS, signalChild } from '../platform/launch.js';
import { steadyMs } from '../support/clock.js';
import { untilExit } from '../support/exit.js';
import { childEnvironment, type Environment, ownEnvironment } from './environment.js';
import { KeptPrograms } from './kept.js';
import { killed, notStarted, watchLimits } from './limits.js';
import type { CommandError, CommandExecutor, CommandRequest, CommandResult } from './types.js';

// Long enough for git to remove its lock files.
const GRACE_MS = 1000;

/** Ends a program together with its descendants, by SIGTERM and then SIGKILL. */
export class ChildProcessExecutor implements CommandExecutor {
  readonly #environment: Environment;
  readonly #kept = new KeptPrograms();

  constructor(environment: Environment = ownEnvironment) {
    this.#environment = environment;
  }

  execute(request: CommandRequest): Promise<CommandResult> {
    if (!request.lastOutput || !MAY_KEEP_PROGRAMS) return this.#run({ ...request, lastOutput: undefined }, '');
    const key = JSON.stringify([request.command, request.args, request.cwd, request.env]);
    return this.#kept.inTurn(key + request.purpose, () => this.#run(request, key));
  }

  #run(request: CommandRequest, key: string): Promise<CommandResult> {
    return new Promise((resolve, reject) => {
      const start = steadyMs();
      const manner = request.style === 'terminal' ? 'attached' : request.isDetached ? 'lasting' : 'isolated';
      const stdout: Buffer[] = [];
      const stderr: Buffer[] = [];
      const { lastOutput } = request;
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
        child =
          this.#kept.take(key) ??
          launch(request.command ?? 'git', request.args, manner, {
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
      const onError = (error: Error): void => {
        failure ??= notStarted(request, error.message);
      };
      const onEnd = (exitCode: number | null, signal?: string | null): void => {
        limits.clear();
        forget();
        clearTimeout(escalation);
        // A descendant may have ignored the SIGTERM that ended its parent.
        if (escalation) send('SIGKILL');
        const durationMs = steadyMs() - start;
        if (failure || exitCode === null) reject(failure ?? killed(request, signal ?? 'a signal'));
        else resolve({ stdout: Buffer.concat(stdout), stderr: Buffer.concat(stderr), exitCode, durationMs });
      };
      const collect =
        (chunks: Buffer[]) =>
        (chunk: Buffer): void => {
          if (!failure) chunks.push(chunk);
          limits.count(chunk);
          if (failure || !lastOutput || !endsWith(stdout, lastOutput)) return;
          child.off('error', onError).off('close', onEnd);
          for (const stream of [child.stdout, child.stderr]) stream?.removeAllListeners('data');
          this.#kept.keep(key, child);
          onEnd(0);
        };
      child.on('error', onError).on('close', onEnd);
      child.stdout?.on('data', collect(stdout));
      child.stderr?.on('data', collect(stderr));
      // A program may exit without reading its input; its exit code tells what happened.
      child.stdin?.removeAllListeners('error').on('error', () => {});
      if (lastOutput) child.stdin?.write(request.stdin ?? '');
      else child.stdin?.end(request.stdin);
    });
  }
}

function streamsFor({ style, isDetached, stdin }: CommandRequest): StdioOptions {
  if (style === 'terminal') return 'inherit';
  // Once gitbak has exited, a write to its pipes would end git.
  if (isDetached) return 'ignore';
  return [stdin === undefined ? 'ignore' : 'pipe', 'pipe', 'pipe'];
}

function endsWith(chunks: readonly Buffer[], text: string): boolean {
  let tail = '';
  for (let index = chunks.length - 1; index >= 0 && tail.length < text.length; index--)
    tail = chunks[index]?.subarray(-text.length).toString('latin1') + tail;
  return tail.endsWith(text);
}
