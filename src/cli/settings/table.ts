// The one table of settings and commands. Flags, variables, config keys, help, completion and the reference follow it.
import type { GitbakConfig, InternalKey } from '../../session/config.js';
import { COUNT, DURATION, list, MINUTES, SECONDS, SIZE, SWITCH, text, type ValueType } from './values.js';

export interface Values extends Omit<GitbakConfig, InternalKey | 'outputs'> {
  debug?: boolean;
  logFile?: string;
  json?: boolean;
  logo?: boolean;
  version?: boolean;
  all?: boolean;
  message?: string;
  limit?: number;
  stat?: boolean;
  dryRun?: boolean;
  yes?: boolean;
  keepManual?: boolean;
  onto?: string;
  allowSecrets?: boolean;
  keepLast?: number;
  keepWithinMs?: number;
  keepHourly?: number;
  keepDaily?: number;
  drop?: string[];
  to?: string;
  at?: string;
  from?: string;
  key?: string;
  withPrivate?: boolean;
  dropVault?: boolean;
  patch?: boolean;
  search?: string;
  since?: string;
  deleted?: boolean;
  fold?: boolean;
  nameOnly?: boolean;
  conflictMarkers?: boolean;
  skipConflicts?: boolean;
  merge?: boolean;
  list?: boolean;
  link?: string[];
  turns?: boolean;
  port?: number;
  open?: boolean;
  project?: boolean;
  detach?: boolean;
  under?: string;
  short?: boolean;
  prompts?: boolean;
  agentIdleMinutes?: number;
}

export interface Flag {
  name: string;
  short?: string;
  key: keyof Values;
  type: ValueType;
  help: string;
  /** The flag says the opposite of its key. */
  isNegated?: boolean;
  /** Present for a setting, which can also come from a variable and from git config. */
  default?: string;
  /** The Go tool's variable, which is never negated. */
  legacy?: string;
}

export interface CommandSpec {
  name: string;
  /** As in the help. */
  operands: string;
  mostOperands: number;
  /** The words that the operand may be. */
  choices?: string[];
  summary: string;
  /** Its heading in the help. */
  group?: (typeof GROUPS)[number];
  flags: Flag[];
  /** The settings that its `--help` shows. `--help-all` has the others. */
  usual?: string[];
  /** `gitbak --help` gives the command's name without its summary. */
  isRare?: boolean;
  isHidden?: boolean;
  /** The Go tool's variables have names such as LOG_FILE, and here they are meant for the user's own command. */
  ignoresLegacy?: boolean;
}

export const GROUPS = ['Save', 'Look', 'Take back', 'Tidy up', 'Set up'] as const;

// biome-ignore format: one row for each setting
export const SETTINGS: Flag[] = [
  { name: 'repo', key: 'repoPath', type: text('DIR'), legacy: 'REPO_PATH', default: 'the current folder', help: 'any folder in the work tree' },
  { name: 'interval', key: 'intervalMinutes', type: MINUTES, legacy: 'INTERVAL_MINUTES', default: '5', help: 'time between checkpoints: minutes (0.5), or with a unit (30s)' },
  { name: 'branch', key: 'branchName', type: text('NAME'), legacy: 'BRANCH_NAME', default: 'gitbak-YYYYMMDD-HHMMSS', help: 'the session branch' },
  { name: 'no-branch', key: 'createBranch', type: SWITCH, isNegated: true, legacy: 'CREATE_BRANCH', default: 'off', help: 'commit on the current branch' },
  { name: 'continue', key: 'continueSession', type: SWITCH, legacy: 'CONTINUE_SESSION', default: 'off', help: 'carry on with the session of the current branch, or of --branch' },
  { name: 'shadow', key: 'shadow', type: SWITCH, default: 'off', help: 'save off your branches: HEAD and the index are never touched' },
  { name: 'watch', key: 'watch', type: SWITCH, default: 'off', help: 'save when files change, and still look at them all at each interval' },
  { name: 'settle', key: 'settleSeconds', type: SECONDS, default: '2s', help: 'with --watch, how long writes must pause' },
  { name: 'prefix', key: 'commitPrefix', type: text('TEXT'), legacy: 'COMMIT_PREFIX', default: '[gitbak] Automatic checkpoint', help: 'how the subject of a checkpoint starts' },
  { name: 'sign', key: 'sign', type: SWITCH, default: 'off', help: 'sign checkpoints' },
  { name: 'staged-grace', key: 'stagedGraceMinutes', type: MINUTES, default: '10m', help: 'while you have staged changes, wait this long before committing on the branch again' },
  { name: 'exclude', key: 'exclude', type: list('GLOB'), default: 'none', help: 'skip untracked paths, in gitignore syntax (repeatable)' },
  { name: 'include', key: 'include', type: list('GLOB'), default: 'none', help: 'save untracked paths that would be skipped (repeatable)' },
  { name: 'max-file-size', key: 'maxFileSize', type: SIZE, default: '50MB', help: 'skip larger untracked files' },
  { name: 'nested', key: 'nested', type: SWITCH, default: 'on', help: 'also save submodules, and repositories inside the work tree' },
  { name: 'worktrees', key: 'worktrees', type: SWITCH, default: 'on for start and exec', help: "also save the clone's linked work trees, as they come and go" },
  { name: 'vault', key: 'vault', type: SWITCH, default: "on, if it can lie on the clone's file system", help: 'keep a copy of the clone outside it, for gitbak rescue' },
  { name: 'vault-dir', key: 'vaultDir', type: text('DIR'), default: "vaults/ in gitbak's data folder", help: 'where vaults are made' },
  { name: 'hidden', key: 'hidden', type: SWITCH, default: 'off', help: 'keep the checkpoints that are off your branches in the vault alone, so git log --all stays free of them' },
  { name: 'private', key: 'private', type: list('GLOB'), default: 'none', help: 'save these ignored or skipped files in the vault alone (repeatable)' },
  { name: 'max-disk', key: 'maxDisk', type: SIZE, default: '5GB', help: "what a clone's checkpoints may take; past it, the oldest are thinned" },
  { name: 'push', key: 'push', type: text('REMOTE'), default: 'off', help: 'copy checkpoints to this remote; whoever can read it can read them' },
  { name: 'prune', key: 'prune', type: SWITCH, default: 'on', help: 'thin out old checkpoints once a day' },
  { name: 'max-retries', key: 'maxRetries', type: COUNT, legacy: 'MAX_RETRIES', default: '3', help: 'stop when one error comes more often than this in a row; 0 never stops' },
  { name: 'git-timeout', key: 'gitTimeoutSeconds', type: SECONDS, default: '2m', help: 'end a git call, or a push, that takes longer' },
  { name: 'quiet', key: 'verbose', type: SWITCH, isNegated: true, legacy: 'VERBOSE', default: 'off', help: 'print less' },
  { name: 'show-no-changes', key: 'showNoChanges', type: SWITCH, legacy: 'SHOW_NO_CHANGES', default: 'off', help: 'print a line when an interval brings no changes' },
  { name: 'non-interactive', key: 'nonInteractive', type: SWITCH, legacy: 'NON_INTERACTIVE', default: 'on when stdin is no terminal', help: 'never ask' },
  { name: 'debug', key: 'debug', type: SWITCH, legacy: 'DEBUG', default: 'off', help: 'log each git call to the log file' },
  { name: 'log-file', key: 'logFile', type: text('FILE'), legacy: 'LOG_FILE', default: "logs/gitbak-<repo hash>.log in gitbak's data folder", help: 'where the session logs' },
];

/** A hook has no flags, so these come from variables and git config alone. */
// biome-ignore format: one row for each setting
export const AGENT_SETTINGS: Flag[] = [
  { name: 'prompts', key: 'prompts', type: SWITCH, default: 'on', help: "record a coding agent's prompts, on this machine alone" },
  { name: 'agent-idle', key: 'agentIdleMinutes', type: MINUTES, default: '30m', help: 'end the session that a hook started once no hook has run for this long' },
];

const settings = (...names: string[]): Flag[] => SETTINGS.filter(({ name }) => names.includes(name));
const settingsBut = (...names: string[]): Flag[] => SETTINGS.filter(({ name }) => !names.includes(name));
const flag = (name: string, key: keyof Values, type: ValueType, help: string, short?: string): Flag => ({
  name,
  key,
  type,
  help,
  short,
});

const JSON_FLAG = flag('json', 'json', SWITCH, 'print JSON');
const KEY_FLAG = flag('key', 'key', text('FILE'), "the file with the backup's key");
const STAT_FLAG = flag('stat', 'stat', SWITCH, 'only the files and their line counts');
const NAMES_FLAG = flag('name-only', 'nameOnly', SWITCH, 'only the names of the files');
const ANY = Number.POSITIVE_INFINITY;
const COMMON = [...settings('repo', 'git-timeout'), JSON_FLAG];
const READING = [
  ...settings('exclude', 'include', 'max-file-size', 'nested', 'private', 'vault-dir', 'max-disk'),
  ...COMMON,
];
const SAVING = [...settings('prefix', 'sign', 'vault', 'hidden'), ...READING];
/** Every command reads these from variables and git config, even if it has no flag for them. */
export const OF_THE_PROJECT: Flag[] = [...settings('prune'), ...SAVING].filter((each) => !COMMON.includes(each));
const SKIP_CONFLICTS = flag(
  'skip-conflicts',
  'skipConflicts',
  SWITCH,
  'on a conflict, leave that file and change the rest',
);
const CONFIRMING = [
  flag('dry-run', 'dryRun', SWITCH, 'show what would be done, and do nothing'),
  flag('yes', 'yes', SWITCH, 'do not ask', 'y'),
];

// biome-ignore format: one entry for each command
export const COMMANDS: CommandSpec[] = [
  { name: 'run', usual: ['repo', 'interval', 'branch', 'no-branch', 'continue', 'shadow', 'watch', 'prefix', 'max-retries', 'quiet', 'show-no-changes', 'non-interactive', 'debug', 'log-file'], group: 'Save', operands: '', mostOperands: 0, summary: 'run a session in the foreground (the default)',
    flags: [...SETTINGS, JSON_FLAG, flag('version', 'version', SWITCH, 'print the version'), flag('logo', 'logo', SWITCH, 'print the logo')] },
  { name: 'now', group: 'Save', operands: '', mostOperands: 0, summary: 'take one checkpoint',
    flags: [flag('message', 'message', text('LABEL'), 'a label, recorded even when nothing changed', 'm'), ...settings('quiet'), ...SAVING] },
  { name: 'exec', usual: ['watch', 'private'], group: 'Save', operands: '-- CMD...', mostOperands: 0, summary: 'run a command, and save before, during and after it',
    flags: [...settingsBut('branch', 'no-branch', 'continue', 'staged-grace'), JSON_FLAG], ignoresLegacy: true },
  { name: 'status', group: 'Look', operands: '', mostOperands: 0, summary: 'tell whether the work is safe',
    flags: [flag('all', 'all', SWITCH, 'list the work trees that are protected in the background'), flag('short', 'short', SWITCH, "one line for a shell's prompt, without a look at the files"), ...READING] },
  { name: 'log', group: 'Look', operands: '[PATH...]', mostOperands: ANY, summary: 'list checkpoints, or search them',
    flags: [flag('all', 'all', SWITCH, 'also those of other work trees, and fetched ones'), flag('limit', 'limit', COUNT, 'at most this many; -5 is short for -n 5', 'n'),
      flag('since', 'since', text('WHEN'), 'only those after this; a day counts from its start'), flag('patch', 'patch', SWITCH, 'with the change of each', 'p'),
      flag('search', 'search', text('TEXT'), 'only those in which this exact text came or went', 'S'), flag('deleted', 'deleted', SWITCH, 'list the files that are gone, each with its last version'),
      flag('turns', 'turns', SWITCH, "list coding agents' turns instead, each with its prompt and what it changed"),
      { ...flag('no-fold', 'fold', SWITCH, 'also show each of a run of small edits, and checkpoints with no edits'), isNegated: true }, ...COMMON] },
  { name: 'show', group: 'Look', operands: '[WHEN] [PATH...]', mostOperands: ANY, summary: 'show what a checkpoint changed, or a file as it was',
    flags: [STAT_FLAG, NAMES_FLAG, ...READING] },
  { name: 'diff', group: 'Look', operands: '[WHEN [WHEN]] [PATH...]', mostOperands: ANY, summary: 'compare a checkpoint with the files, or another',
    flags: [STAT_FLAG, NAMES_FLAG, ...READING] },
  { name: 'bisect', isRare: true, group: 'Look', operands: '[FROM..TO] -- CMD...', mostOperands: 1, summary: 'find the checkpoint that broke a test',
    flags: [flag('link', 'link', list('PATH'), 'link this ignored folder into the scratch copy instead of copying it; the test can then change it (repeatable)'), ...settings('quiet'), ...READING] },
  { name: 'ui', group: 'Look', operands: '', mostOperands: 0, summary: 'see the timeline in a browser',
    flags: [flag('port', 'port', COUNT, 'listen on this port of 127.0.0.1, and not on any free one'), { ...flag('no-open', 'open', SWITCH, 'only print the address'), isNegated: true }, ...SAVING] },
  { name: 'restore', group: 'Take back', operands: '[WHEN] [PATH...]', mostOperands: ANY, summary: 'make files as they were in a checkpoint',
    flags: [flag('patch', 'patch', SWITCH, 'pick the hunks to restore', 'p'), flag('to', 'to', text('DIR'), 'write a copy into this new folder, and leave the work tree alone'), flag('merge', 'merge', SWITCH, 'bring only its uncommitted changes, onto the files as they are now'), flag('conflict-markers', 'conflictMarkers', SWITCH, 'with --merge, on a conflict, write both versions into the file instead of changing nothing'), SKIP_CONFLICTS, ...CONFIRMING, ...SAVING] },
  { name: 'revert', group: 'Take back', operands: 'WHEN|FROM..TO [PATH...]', mostOperands: ANY, summary: 'take one change out, and keep all later edits',
    flags: [flag('conflict-markers', 'conflictMarkers', SWITCH, 'on a conflict, write both versions into the file instead of changing nothing'), SKIP_CONFLICTS, ...CONFIRMING, ...SAVING] },
  { name: 'undo', group: 'Take back', operands: '[EVENT|TURN]', mostOperands: 1, summary: "take back an accident, git's own included", flags: [flag('list', 'list', SWITCH, 'list the events, newest first'), flag('limit', 'limit', COUNT, 'with --list, at most this many', 'n'), flag('conflict-markers', 'conflictMarkers', SWITCH, 'where later edits conflict, write both versions into the file instead of leaving it'), SKIP_CONFLICTS, ...CONFIRMING, ...SAVING] },
  { name: 'finish', group: 'Tidy up', operands: '', mostOperands: 0, summary: 'end the session, and turn it into one real commit',
    flags: [flag('message', 'message', text('MESSAGE'), 'the commit message; without it, git opens your editor', 'm'),
      flag('keep-manual', 'keepManual', SWITCH, 'keep your own commits, and drop only the automatic ones'),
      flag('onto', 'onto', text('BRANCH'), 'the branch that gets the commit, if not the one that the session started from'), ...CONFIRMING, ...SAVING] },
  { name: 'prune', isRare: true, group: 'Tidy up', operands: '', mostOperands: 0, summary: 'remove old checkpoints',
    flags: [flag('keep-last', 'keepLast', COUNT, 'keep the newest N'),
      flag('keep-within', 'keepWithinMs', DURATION, 'keep all within this time of the newest'),
      flag('keep-hourly', 'keepHourly', COUNT, 'keep one for each of the last N hours that have any'),
      flag('keep-daily', 'keepDaily', COUNT, 'keep one for each of the last N days that have any'),
      flag('drop', 'drop', list('SESSION|ID'), 'remove this whole session, or this one checkpoint, labels and all (repeatable)'), ...CONFIRMING, ...settings('max-disk'), ...COMMON] },
  { name: 'forget', isRare: true, group: 'Tidy up', operands: 'PATH...', mostOperands: ANY, summary: 'take a leaked file out of every checkpoint',
    flags: [...CONFIRMING, ...COMMON] },
  { name: 'check', isRare: true, group: 'Tidy up', operands: '', mostOperands: 0, summary: 'verify every checkpoint, and mend broken refs',
    flags: [...CONFIRMING, ...COMMON] },
  { name: 'rescue', group: 'Take back', operands: '[PATH]', mostOperands: 1, summary: 'list deleted projects, or rebuild one',
    flags: [flag('to', 'to', text('DIR'), 'rebuild it in this folder instead'), flag('at', 'at', text('WHEN'), 'with the files of this checkpoint or time'), flag('from', 'from', text('DEST'), 'read the backup there'), KEY_FLAG, flag('all', 'all', SWITCH, 'every project in that backup'), flag('drop', 'dropVault', SWITCH, 'remove its vault instead, for good'), ...CONFIRMING, ...settings('vault-dir'), ...COMMON] },
  { name: 'start', usual: ['private', 'exclude', 'include', 'push'], group: 'Save', operands: '[DIR...]', mostOperands: ANY, summary: 'save each change in the background, off your branches',
    flags: [flag('under', 'under', text('DIR'), 'every repository in this folder, as they come and go'), ...CONFIRMING, ...SETTINGS, JSON_FLAG] },
  { name: 'stop', group: 'Save', operands: '[DIR...]', mostOperands: ANY, summary: 'take a last checkpoint, and stop saving',
    flags: [flag('all', 'all', SWITCH, 'all that are protected in the background'), ...COMMON] },
  { name: 'agent', group: 'Set up', operands: 'install|uninstall|hook [NAME...]', mostOperands: ANY, choices: ['install', 'uninstall', 'hook'], summary: "save each turn of a coding agent, through its hooks",
    flags: [flag('project', 'project', SWITCH, "use this project's settings instead of your own"), ...CONFIRMING, ...COMMON] },
  { name: 'service', group: 'Set up', operands: 'install|uninstall', mostOperands: 1, choices: ['install', 'uninstall'], summary: 'start the background process at each login',
    flags: [...CONFIRMING, ...COMMON] },
  { name: 'push', isRare: true, group: 'Save', operands: '[REMOTE]', mostOperands: 1, summary: 'copy checkpoints to a remote',
    flags: [flag('allow-secrets', 'allowSecrets', SWITCH, 'also send those that were held back for a secret, and allow that secret there from now on'), ...COMMON] },
  { name: 'backup', group: 'Save', operands: '[setup DEST|verify]', mostOperands: 2, summary: 'keep every project, encrypted, somewhere else',
    flags: [KEY_FLAG, flag('with-private', 'withPrivate', SWITCH, 'for setup: send private files too'), flag('from', 'from', text('DEST'), 'for verify: this destination, and not the one that is set up'), ...CONFIRMING, ...settings('vault-dir'), ...COMMON] },
  { name: 'fetch', isRare: true, group: 'Take back', operands: '[REMOTE]', mostOperands: 1, summary: 'bring in the checkpoints on a remote',
    flags: COMMON },
  { name: 'completion', isRare: true, group: 'Set up', operands: 'bash|zsh|fish', mostOperands: 1, choices: ['bash', 'zsh', 'fish'], summary: 'print a completion script',
    flags: COMMON },
  { name: 'agent-session', operands: '', mostOperands: 0, summary: 'the session that a hook starts', isHidden: true,
    flags: [] },
  { name: 'whens', operands: '', mostOperands: 0, summary: 'the ids and labels that completion offers', isHidden: true,
    flags: COMMON },
  { name: 'daemon', operands: '', mostOperands: 0, summary: 'the background process, which start and the service run', isHidden: true,
    flags: [flag('detach', 'detach', SWITCH, 'start it apart from this terminal, and return')] },
];

export const VISIBLE_COMMANDS: CommandSpec[] = COMMANDS.filter(({ isHidden }) => !isHidden);

export function variableOf({ name }: Flag): string {
  return `GITBAK_${name.toUpperCase().replaceAll('-', '_')}`;
}

/** `--repo` has no config key, since the config is read from the repository that it names. */
export function configKeyOf({ name }: Flag): string | undefined {
  return name === 'repo' ? undefined : `gitbak.${name.replace(/-(.)/g, (_, letter: string) => letter.toUpperCase())}`;
}

/** As in the help: `-m, --message LABEL`. */
export function spellingOf({ name, short, type }: Flag): string {
  return `${short ? `-${short}, ` : ''}--${name}${type.name ? ` ${type.name}` : ''}`;
}
