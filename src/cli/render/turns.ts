import { doubtsAbout, type TurnEntry, type TurnSummary } from '../../operations/log/turns.js';
import { localTime, printable, quoted, someOf } from '../../support/text.js';
import { fileRows } from './change.js';
import type { Screen } from './screen.js';

const PROMPT_SHOWN = 100;
const FILES_SHOWN = 10;

/** As in: `turn:3 (claude, "add a test")`. */
export function nameOfTurn({ id, agent, prompt }: TurnSummary): string {
  const characters = [...(prompt ?? '').trim().replace(/\s+/g, ' ')];
  const start = characters.slice(0, PROMPT_SHOWN).join('') + (characters.length > PROMPT_SHOWN ? '…' : '');
  return `${id} (${printable(agent)}${prompt === null ? '' : `, ${quoted(start)}`})`;
}

export function turnLines(screen: Screen, turn: TurnEntry): string[] {
  const { time, files, gitChanges } = turn;
  const more = files.length > FILES_SHOWN ? [`  … and ${files.length - FILES_SHOWN} more`] : [];
  return [
    `${localTime(time)}  ${screen.paint('yellow', nameOfTurn(turn))}`,
    ...(files.length > 0 ? [...fileRows(files.slice(0, FILES_SHOWN)), ...more] : ['  it changed no file here']),
    ...(gitChanges ? [`  in git, it ${printable(someOf(gitChanges, FILES_SHOWN))}`] : []),
    ...doubtsAbout(turn).map(({ message }) => screen.paint('dim', `  ${message}`)),
  ];
}
