import type { UserInteractor } from '../../session/ports.js';
import { GitbakError } from '../../support/errors.js';

/** Asks on a terminal, or on any pair of streams. The end of input means no. */
export class TerminalInteractor implements UserInteractor {
  readonly #input: NodeJS.ReadableStream;
  readonly #output: NodeJS.WritableStream;
  #typed = '';

  constructor(input: NodeJS.ReadableStream = process.stdin, output: NodeJS.WritableStream = process.stderr) {
    this.#input = input;
    this.#output = output;
  }

  async promptYesNo(question: string, signal?: AbortSignal): Promise<boolean> {
    return /^y(es)?$/i.test(await this.promptLine(`${question} (y/N)`, signal));
  }

  /** @internal */
  async promptLine(question: string, signal?: AbortSignal): Promise<string> {
    this.#output.write(`${question} `);
    while (!this.#typed.includes('\n') && this.#input.readable && !signal?.aborted) await this.#read(signal);
    if (!this.#typed.includes('\n')) this.#output.write('\n');
    if (signal?.aborted) throw new GitbakError('cancelled', 'cancelled; nothing was changed');
    const [line = '', ...later] = this.#typed.split('\n');
    this.#typed = later.join('\n');
    return line.trim();
  }

  // The terminal stays in its usual mode, so Ctrl+C is an ordinary signal and there is nothing to put back.
  #read(signal: AbortSignal | undefined): Promise<void> {
    const events = ['data', 'end', 'close', 'error'];
    return new Promise((resolve) => {
      const onEvent = (chunk?: unknown): void => {
        if (typeof chunk === 'string' || Buffer.isBuffer(chunk)) this.#typed += chunk;
        for (const event of events) this.#input.removeListener(event, onEvent);
        signal?.removeEventListener('abort', onEvent);
        this.#input.pause();
        resolve();
      };
      for (const event of events) this.#input.on(event, onEvent);
      signal?.addEventListener('abort', onEvent);
      this.#input.resume();
    });
  }
}
