import type { Hunk } from '../../files/hunks.js';
import { usageError } from '../../support/errors.js';
import { printable } from '../../support/text.js';
import { patchLines } from '../render/change.js';
import type { Screen } from '../render/screen.js';
import { ask } from './confirm.js';

const QUESTIONS: Record<Hunk['kind'], string> = {
  lines: 'Restore this hunk?',
  create: 'Bring this file back?',
  remove: 'Remove this file?',
  replace: 'Restore this whole file?',
};
const ANSWERS = 'y yes; n no; a yes to the rest of this file; d no to the rest of this file; q no to all the rest';

/** Asks as `git restore -p` does. The answers may come from a pipe. */
export class HunkAsker {
  hasAsked = false;
  readonly #screen: Screen;
  #standing: { answer: string; path: string } | undefined;

  constructor(screen: Screen) {
    this.#screen = screen;
  }

  async ask({ path, kind, patch, number, of, source }: Hunk): Promise<boolean> {
    const screen = this.#screen;
    const standing = this.#standing;
    if (standing && (standing.answer === 'q' || standing.path === path)) return standing.answer === 'a';
    if (!this.hasAsked)
      screen.remark(`Going back to ${printable(source)}: a hunk's - lines go, and its + lines come back.`);
    screen.remark(
      `\n${[screen.paint('bold', printable(path), process.stderr), ...patchLines(screen, patch, process.stderr)].join('\n')}`,
    );
    for (;;) {
      const typed = await ask((terminal, signal) =>
        terminal.promptLine(`(${number}/${of}) ${QUESTIONS[kind]} [y,n,a,d,q,?]`, signal),
      );
      const hasEnded = typed === '' && (!process.stdin.isTTY || !process.stdin.readable);
      if (hasEnded && !this.hasAsked && !process.stdin.isTTY) {
        throw usageError(
          'there is no terminal to ask on, so nothing was changed',
          'to restore whole files, leave out: -p',
        );
      }
      const answer = hasEnded ? 'q' : (/^([adqyn]|yes|no)$/.exec(typed.toLowerCase())?.[0][0] ?? '');
      if (answer === '') {
        screen.remark(ANSWERS);
        continue;
      }
      this.hasAsked = true;
      if ('adq'.includes(answer)) this.#standing = { answer, path };
      return answer === 'y' || answer === 'a';
    }
  }
}
