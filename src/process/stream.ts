// A program as a stage of a stream, for input and output that are too large to hold.

import type { Readable, Writable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { launch, signalChild } from '../platform/launch.js';
import { childEnvironment, ownEnvironment } from './environment.js';
import type { CommandRequest, CommandResult } from './types.js';
import { CommandError } from './types.js';

const MOST_STDERR = 16 * 1024;

/** Yields the program's stdout. If the program exits with an error, throws the error that `failure` returns, if any. */
export async function* streamThrough(
  { command = 'git', args, cwd, env, signal }: CommandRequest,
  input: AsyncIterable<Uint8Array> | Iterable<Uint8Array>,
  failure: (result: CommandResult) => Error | undefined,
): AsyncGenerator<Uint8Array> {
  const aborted = new CommandError('aborted', `${command} was stopped`);
  if (signal?.aborted) throw aborted;
  const child = launch(command, args, 'isolated', { cwd, env: childEnvironment(ownEnvironment, env), stdio: 'pipe' });
  const [stdin, stdout] = [child.stdin as Writable, child.stdout as Readable];
  const end = (): void => {
    if (child.exitCode === null && child.signalCode === null) signalChild(child, 'isolated', 'SIGKILL');
  };
  signal?.addEventListener('abort', end);
  let stderr = Buffer.alloc(0);
  child.stderr?.on('data', (chunk: Buffer) => {
    stderr = Buffer.concat([stderr, chunk]).subarray(-MOST_STDERR);
  });
  const exited = new Promise<number | Error>((resolve) =>
    child.on('error', resolve).on('close', (code) => resolve(code ?? 1)),
  );
  let inputFailure: unknown;
  const watched = async function* (): AsyncGenerator<Uint8Array> {
    try {
      yield* input;
    } catch (error) {
      // Kill the program before its input is closed, or it would take the partial input for complete.
      end();
      inputFailure = error;
    }
  };
  // A program that stops reading tells why by its exit code.
  const fed = pipeline(watched, stdin).then(
    () => true,
    () => false,
  );
  try {
    yield* stdout;
    const [outcome, isFed] = [await exited, await fed];
    if (signal?.aborted) throw aborted;
    if (outcome instanceof Error)
      throw new CommandError(
        'not-started',
        `${command} could not be started: ${outcome.message}`,
        `install ${command}, and put it on the PATH`,
      );
    if (inputFailure) throw inputFailure;
    const exitCode = outcome || (isFed || Array.isArray(input) ? 0 : 1);
    const error = exitCode === 0 ? undefined : failure({ stdout: Buffer.alloc(0), stderr, exitCode, durationMs: 0 });
    if (error) throw error;
  } finally {
    signal?.removeEventListener('abort', end);
    end();
  }
}
