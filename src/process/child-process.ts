import { type ChildProcess, type StdioOptions, spawn } from 'node:child_process';
import { untilExit } from '../support/exit.js';
import { childEnvironment, type Environment, ownEnvironment } from './environment.js';
import { killed, notStarted, watchLimits } from './limits.js';
import type { CommandError, CommandExecutor, CommandRequest, CommandResult } from './types.js';

// Long enough for git to remove its lock files.
const GRACE_MS = 1000;

/** Runs each program in its own process group, which it ends with SIGTERM and then SIGKILL. */
export class ChildProcessExecutor implements CommandExecutor {
  readonly #environment: Environment;

  constructor(environment: Environment = ownEnvironment) {
    this.#environment = environment;
  }

  execute(request: CommandRequest): Promise<CommandResult> {
    return new Promise((resolve, reject) => {
      const start = performance.now();
      const onTerminal = request.style === 'terminal';
      const stdout: Buffer[] = [];
      const stderr: Buffer[] = [];
      let failure: CommandError | undefined;
      let escalation: NodeJS.Timeout | undefined;
      let child: ChildProcess;

      const send = (signal: NodeJS.Signals): void => {
        try {
          if (child.pid) process.kill(onTerminal ? child.pid : -child.pid, signal);
        } catch {
          // The whole group has already gone.
        }
      };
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
        child = spawn(request.command ?? 'git', request.args, {
          cwd: request.cwd,
          env: childEnvironment(this.#environment, request.env),
          detached: !onTerminal,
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
