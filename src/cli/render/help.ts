import { type GitbakError, usageError } from '../../support/errors.js';
import { pluck } from '../../support/lists.js';
import { quoted } from '../../support/text.js';
import { GUIDES } from '../settings/guides.js';
import { type CommandSpec, GROUPS, VISIBLE_COMMANDS } from '../settings/table.js';

const WHEN_HELP = `WHEN is a number (12), an id (shadow/12), last, a label, a commit hash, or a
time: 20m, 2 hours ago, 14:30, 2pm, yesterday, friday, Dec 21, or ISO 8601.
last~1 is the one before. turn:3 and turn:last are a coding agent's turns.`;

// What people type, and the command that they are after.
const MEANT: Record<string, string> = {
  log: 'history list ls timeline reflog find grep search checkpoints versions blame',
  show: 'cat view print open see inspect',
  status: 'state stat stats info top ps',
  diff: 'changes compare',
  now: 'save snapshot checkpoint commit backup',
  'restore --help': 'recover rollback checkout reset rewind',
  check: 'fsck verify doctor repair',
  'forget --help': 'rm remove delete purge',
  'start --help': 'init setup install enable watch config',
};

export function overview(isAll: boolean): string {
  const rare = isAll ? [] : VISIBLE_COMMANDS.filter(({ isRare }) => isRare);
  const rows = GROUPS.flatMap((heading) =>
    VISIBLE_COMMANDS.filter((spec) => spec.group === heading && !rare.includes(spec)).map(
      ({ name, summary }, index) => `${(index === 0 ? heading : '').padEnd(11)}${name.padEnd(12)}${summary}`,
    ),
  );
  if (rare.length > 0) rows.push(`${'More'.padEnd(11)}${pluck(rare, 'name').join(', ')}`);
  return `Usage: gitbak [command] [flags]
Saves a git work tree as numbered checkpoints, and gives any of them back.

${rows.join('\n')}

Examples:
  gitbak start                  save each change, off your branches
  gitbak --interval 2           or: commit every 2 minutes, on a new branch
  gitbak restore src/a.ts       get one file's last version back
  gitbak log -S "lost text"     find where some text went

For a command's flags: gitbak COMMAND --help, as in gitbak run --help.
--help-all shows every command, or every flag of one.
Through git it is git bak -h, since git keeps --help for its manual.
`;
}

/** What comes before a command's flags in its help. */
export function introduction({ name, summary, operands }: CommandSpec): string {
  const guide = GUIDES[name];
  if (!guide) return summary;
  const examples = guide.examples.map((line) => `  gitbak ${line}`).join('\n');
  return [guide.situation, examples, guide.rule, ...(/WHEN|FROM/.test(operands) ? [WHEN_HELP] : [])].join('\n\n');
}

/** A command that changes things is suggested only for a typo of one letter: `history` must not lead to `restore`. */
export function noSuchCommand(word: string): GitbakError {
  const near = VISIBLE_COMMANDS.filter(({ name }) => isOneTypoApart(word.toLowerCase(), name));
  const meant =
    Object.keys(MEANT).find((name) => MEANT[name]?.split(' ').includes(word.toLowerCase())) ??
    (near.find(({ group }) => group === 'Look') ?? near.at(-1))?.name;
  return usageError(`unknown command ${quoted(word)}${meant ? ` (Did you mean ${meant}?)` : ''}`, 'see: gitbak --help');
}

/** One letter is added, missing or different, or two neighbours have changed places. */
function isOneTypoApart(one: string, other: string): boolean {
  let same = 0;
  while (same < one.length && one[same] === other[same]) same++;
  const [a, b] = [one.slice(same), other.slice(same)];
  return a.slice(1) === b.slice(1) || a.slice(1) === b || a === b.slice(1) || `${a[1]}${a[0]}${a.slice(2)}` === b;
}
