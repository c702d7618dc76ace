// The only file that uses the prompt library. It is built on its own, so that no other command loads it.

import type { Key } from 'node:readline';
import { isCancel, Prompt } from '@clack/core';

export interface Choice {
  value: string;
  row: string;
}

export interface PickerView {
  question: string;
  /** Shown until the next key. */
  problem?: string;
  choicesFor(typed: string): Choice[];
  /** The row to open on, if not the first. */
  start?: number;
  /** In place of the rows, if there are none. */
  ifNone: string;
  preview(choice: Choice): Promise<string[]>;
  paint(colour: 'red' | 'dim', text: string): string;
}

const FIXED_LINES = 6;

/** The value of the row that was picked, or the typed text if no row matches it. Undefined if the user broke off. */
export async function pick(view: PickerView): Promise<string | undefined> {
  const output = process.stderr;
  // A container's terminal may have no size, and the library would then break the line after each character.
  output.columns ||= 80;
  const previews = new Map<string, string[]>();
  let [choices, place, problem, isLoading] = [view.choicesFor(''), view.start ?? 0, view.problem, false];
  const room = (): number => Math.max(2, (output.rows || 24) - FIXED_LINES);
  const pageSize = (): number => Math.ceil(room() / 2);

  // One at a time, so that holding an arrow key starts no crowd of processes.
  const loadPreview = async (choice: Choice): Promise<void> => {
    isLoading = true;
    previews.set(choice.value, await view.preview(choice).catch(() => []));
    isLoading = false;
    // The library draws again only after a key or a resize.
    output.emit('resize');
  };
  const prompt = new Prompt<string>({
    output,
    render(): string {
      const chosen = choices[place];
      if (this.state === 'submit' || this.state === 'cancel')
        return `${view.question} ${(this.state === 'submit' && chosen?.value) || this.userInput}`;
      if (chosen && !previews.has(chosen.value) && !isLoading) void loadPreview(chosen);
      const first = place - (place % pageSize());
      const rows = choices
        .slice(first, first + pageSize())
        .map((choice) => (choice === chosen ? '>' : ' ') + choice.row.slice(1));
      const keys = '↑↓ PgUp PgDn to move, type to filter, Enter to pick, Esc to leave';
      return [
        ...(problem ? [view.paint('red', problem)] : []),
        `${view.question} ${this.userInput}█`,
        ...(chosen
          ? [...rows, view.paint('dim', `  ${place + 1} of ${choices.length}  ${keys}`)]
          : [view.paint('dim', view.ifNone)]),
        ...(previews.get(chosen?.value ?? '') ?? []).slice(0, room() - pageSize()),
      ].join('\n');
    },
  });
  let filter = '';
  prompt.on('key', (_character: string | undefined, { name = '' }: Key) => {
    if (prompt.userInput !== filter)
      [filter, choices, place] = [prompt.userInput, view.choicesFor(prompt.userInput.trim()), 0];
    const step = { up: -1, down: 1, pageup: -pageSize(), pagedown: pageSize() }[name] ?? 0;
    place = Math.max(0, Math.min(choices.length - 1, place + step));
    problem = undefined;
  });
  // The library would lose a line that ends in \n, as a paste does, and would wait for good after Ctrl+D.
  const rename = (_character: unknown, key: Key): void => {
    if (key.name === 'enter') key.name = 'return';
    else if (key.ctrl && key.name === 'd') key.name = 'escape';
  };
  process.stdin.prependListener('keypress', rename);
  const answer = await prompt.prompt().finally(() => process.stdin.off('keypress', rename));
  return isCancel(answer) ? undefined : (choices[place]?.value ?? filter.trim());
}
