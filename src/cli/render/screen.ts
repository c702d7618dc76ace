import { closeSync, writeFile } from 'node:fs';
import { isatty } from 'node:tty';
import { isInForeground } from '../../platform/processes.js';
import { shellWord } from '../../platform/shell.js';
import { TERMINAL_TAKES_BYTES } from '../../platform/terminal.js';
import { withHint } from '../../session/narrate.js';
import type { Logger } from '../../session/ports.js';
import { Queue } from '../../support/async.js';
import type { Warning } from '../../support/errors.js';
import { aimedAt } from '../../support/hints.js';
import { UNPRINTABLE, withSafeNames } from '../../support/text.js';

export type Colour = 'bold' | 'dim' | 'red' | 'green' | 'yellow' | 'cyan';

const CODES: Record<Colour, number> = { bold: 1, dim: 2, red: 31, green: 32, yellow: 33, cyan: 36 };

/** All that the command prints goes through here. */
export class Screen {
  isJson = false;
  /** Where results go. `exec` leaves stdout to the user's command. */
  out: NodeJS.WriteStream = process.stdout;
  /** The root of the work tree, if the user named it instead of running gitbak inside it. */
  namedRoot: string | undefined;
  #writes: Queue | undefined;

  constructor() {
    // A reader that has left, as in `gitbak | head -1`, or a terminal that has closed, is no reason to stop saving.
    for (const stream of [process.stdout, process.stderr]) stream.on('error', () => {});
    // At exit Node resets each terminal, and aborts if one has closed.
    const terminals = [0, 1, 2].filter(isatty);
    process.on('exit', () => {
      for (const descriptor of terminals) if (!isatty(descriptor)) closeSync(descriptor);
    });
  }

  /** Node waits for each write to a terminal, so without this Ctrl+S would stop the saving along with the output. */
  neverWait(): void {
    if (TERMINAL_TAKES_BYTES) this.#writes ??= new Queue(1);
  }

  /** A job in the background that read the terminal would be suspended without a word. */
  get canAsk(): boolean {
    return process.stdin.isTTY === true && isInForeground() !== false;
  }

  get width(): number {
    return this.out.isTTY && this.out.columns > 0 ? this.out.columns : Number.POSITIVE_INFINITY;
  }

  hasColour(stream: NodeJS.WriteStream = this.out): boolean {
    return stream.isTTY === true && !process.env.NO_COLOR && process.env.TERM !== 'dumb';
  }

  paint(colour: Colour, text: string, stream: NodeJS.WriteStream = this.out): string {
    return text && this.hasColour(stream) ? `\x1b[${CODES[colour]}m${text}\x1b[0m` : text;
  }

  /** Makes the commands in a hint work from where the user is. Each starts the text, or follows `: ` or `&& `. */
  aim(hint: string): string {
    return this.namedRoot ? aimedAt(shellWord(this.namedRoot), hint) : hint;
  }

  /** For people: left out under --json. */
  say(...lines: string[]): void {
    this.sayAll(lines);
  }

  /** Says that something has succeeded. */
  done(line: string, ...more: string[]): void {
    this.say(`${this.paint('green', '✓')} ${line}`, ...more);
  }

  /** For more lines than a call can take as arguments. */
  sayAll(lines: readonly string[]): void {
    if (!this.isJson && lines.length > 0) this.#write(this.out, `${lines.join('\n')}\n`);
  }

  /** For people: goes to stderr, so that a program can still read stdout. */
  remark(...lines: string[]): void {
    this.#write(process.stderr, `${lines.join('\n')}\n`);
  }

  /** For programs: printed only under --json. */
  data(value: unknown): void {
    if (this.isJson) this.#write(this.out, `${toJson(value)}\n`);
  }

  warn(problem: string | Warning): void {
    this.#complain('yellow', 'warning', problem);
  }

  /** Gives a function that prints each warning once, since a preview and the real run raise the same warnings. */
  warnerOnce(): (warning: Warning) => void {
    const said = new Set<string>();
    return (warning) => {
      if (!said.has(warning.message)) this.warn(warning);
      said.add(warning.message);
    };
  }

  error(problem: string | Warning): void {
    this.#complain('red', 'error', problem);
  }

  /** A session's lines. Under --json its events are printed instead. */
  logger(): Logger {
    const colourOf = (line: string): Colour | undefined => (({ '✓': 'green', '·': 'dim' }) as const)[line[0] as '✓'];
    return {
      debug(): void {},
      info: (line: string): void => {
        const colour = colourOf(line);
        // The summary indents the commands that it offers.
        this.say(colour ? this.paint(colour, line) : line.startsWith('  git') ? this.aim(line) : line);
      },
      warn: (message: string): void => (this.isJson ? undefined : this.warn(message)),
      error: (message: string): void => (this.isJson ? undefined : this.error(message)),
    };
  }

  #write(stream: NodeJS.WriteStream, lines: string): void {
    const text = withSafeNames(lines);
    const descriptor = stream === process.stdout ? 1 : 2;
    if (this.#writes && stream.isTTY)
      this.#writes.run(() => new Promise((resolve) => writeFile(descriptor, text, resolve)));
    else stream.write(text);
  }

  #complain(colour: Colour, kind: string, problem: string | Warning): void {
    const text = (typeof problem === 'string' ? problem : withHint(problem)).replace(/(?<=\nhint: ).*/, (hint) =>
      this.aim(hint),
    );
    this.#write(process.stderr, `${this.paint(colour, `${kind}:`, process.stderr)} ${text}\n`);
  }
}

/** JSON escapes only the control characters below the space; a terminal obeys others too. */
export function toJson(value: unknown): string {
  return JSON.stringify(value).replace(UNPRINTABLE, (mark) => `\\u${mark.charCodeAt(0).toString(16).padStart(4, '0')}`);
}
