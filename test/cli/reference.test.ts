import { expect, test } from 'vitest';
import {
  AGENT_SETTINGS,
  configKeyOf,
  SETTINGS,
  spellingOf,
  VISIBLE_COMMANDS,
  variableOf,
} from '../../src/cli/settings/table.js';
import * as library from '../../src/index.js';
import * as testing from '../../src/testing.js';

const code = (text) => (text ? `\`${text}\`` : '');
const row = (...cells) => `| ${cells.map((cell) => cell.replaceAll('|', '\\|')).join(' | ')} |`;

const names = (list) => list.map((flag) => code(`--${flag.name}`)).join(', ');
const isAsking = (flag) => ['dry-run', 'yes'].includes(flag.name);
const asking = VISIBLE_COMMANDS.filter(({ flags }) => flags.some(isAsking));

function commandSection({ name, operands, summary, flags }) {
  const own = flags.filter((flag) => !SETTINGS.includes(flag) && flag.name !== 'json' && !isAsking(flag));
  return [
    `### ${code(`gitbak ${name} ${operands}`.trim())}`,
    `${summary[0].toUpperCase()}${summary.slice(1)}.`,
    own.map((flag) => `- ${code(spellingOf(flag))}: ${flag.help}`).join('\n'),
  ];
}

/** A line for each group of commands that take the same settings. */
function settingsOfCommands() {
  const groups = new Map();
  for (const { name, flags } of VISIBLE_COMMANDS) {
    const taken = flags.filter((flag) => SETTINGS.includes(flag) && !['repo', 'git-timeout'].includes(flag.name));
    const missing = SETTINGS.filter((flag) => !flags.includes(flag));
    const text =
      missing.length < taken.length ? `all${missing.length > 0 ? ` but ${names(missing)}` : ''}` : names(taken);
    if (text) groups.set(text, [...(groups.get(text) ?? []), code(name)]);
  }
  return [...groups].map(([text, commands]) => `- ${commands.join(', ')}: ${text}`).join('\n');
}

const settingRow = (flag) =>
  row(
    code(spellingOf(flag)),
    flag.help,
    flag.default.replace('<', '\\<'),
    [variableOf(flag), flag.legacy && `${flag.legacy}${flag.isNegated ? '=false' : ''}`, configKeyOf(flag)]
      .filter(Boolean)
      .map(code)
      .join(', '),
  );

const REFERENCE = [
  '# Reference',
  '<!-- Generated from src/cli/settings/table.ts by `npm run docs`. -->',
  '## Commands',
  `Every command takes \`--repo\`, \`--git-timeout\`, \`--json\`, \`--help\` and \`--help-all\`. \`git bak\` is the same as \`gitbak\`, but needs \`-h\` for its help.
Exit codes: 0 done, also when stopped by a signal; 1 failed; 2 bad usage or settings.
[Getting work back](recovery.md) explains WHEN, and [the library](library.md) the JSON.`,
  `These take \`--dry-run\`, which only shows what would be done, and \`-y, --yes\`, which skips the question:
${asking.map(({ name }) => code(name)).join(', ')}.`,
  ...VISIBLE_COMMANDS.flatMap(commandSection),
  '## Settings',
  `The first of these that is set counts: the flag, the \`GITBAK_*\` variable, the Go tool's variable, \`git config\`.
A bad value is refused, except in the Go tool's variables, which other tools also set: there it is ignored.
\`gitbak exec\` ignores those altogether, since they are meant for its command.`,
  `Flags also work with one dash (\`-interval 2\`). A switch takes \`=true\`, \`false\`, \`yes\`, \`no\`, \`1\` or \`0\`, in any case.
A time takes \`ms\`, \`s\`, \`m\`, \`h\`, \`d\` or \`w\`; a bare number is minutes, but seconds for \`--settle\` and \`--git-timeout\`.
A KB is 1,024 bytes. Patterns in a variable are separated by commas; in git config, add one value for each.
A prefix or a label has at most 1,000 characters.`,
  [row('flag', 'meaning', 'default', 'also'), '|---|---|---|---|', ...SETTINGS.map(settingRow)].join('\n'),
  'The commands take these settings:',
  settingsOfCommands(),
  'The hooks of [coding agents](agents.md) take no flags. They read the settings above, and these:',
  AGENT_SETTINGS.map(
    (flag) => `- ${code(variableOf(flag))}, ${code(configKeyOf(flag))}: ${flag.help} (default: ${flag.default})`,
  ).join('\n'),
];

test('docs/reference.md follows the table (npm run docs updates it)', async () => {
  await expect(`${REFERENCE.filter(Boolean).join('\n\n')}\n`).toMatchFileSnapshot('../../docs/reference.md');
});

test('what is exported, which must be kept for good', () => {
  expect([Object.keys(library).sort().join(' '), Object.keys(testing).sort().join(' ')]).toEqual([
    'CommandError Gitbak GitbakError NonInteractiveInteractor TerminalInteractor applyRetention backup bisect check createExecutor diff events exec fetch finish forget installHooks isRepository log now prune push rescue restore revert setUpBackup show showFile status turns undo uninstallHooks validateConfig verifyBackup',
    'RecordingExecutor ScriptedExecutor ScriptedInteractor',
  ]);
});
