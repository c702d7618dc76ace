/** What a command's help says before its flags. The lines are broken for 80 columns. */
interface Guide {
  situation: string;
  /** Each without the word `gitbak`. */
  examples: string[];
  rule: string;
}

export const GUIDES: Record<string, Guide> = {
  run: {
    situation: 'To have your work committed as you go, start this, and leave it running.',
    examples: ['--interval 2', '--continue', '--shadow --watch'],
    rule: `It makes a session branch and commits on it, so git status is clean, there is
nothing to stash, and the branch has no upstream. gitbak finish turns that into
one commit. --shadow saves off your branches instead.`,
  },
  now: {
    situation: 'Before a risky step, leave a checkpoint to come back to.',
    examples: ['now', 'now -m "tests pass"'],
    rule: `A running session takes it, with its own settings. Without one, it touches
neither HEAD nor the index.`,
  },
  exec: {
    situation: 'To be able to take back what a script or an agent does, run it through gitbak.',
    examples: ['exec -- npm test', 'exec --watch -- ./migrate.sh'],
    rule: `If the first checkpoint fails, the command is not run. gitbak exits with the
command's code.`,
  },
  start: {
    situation: 'To have a project saved all day without thinking of it, run this once.',
    examples: ['start', 'start --under ~/code', 'start --private .env', 'start --push backup'],
    rule: `Here --shadow and --watch are on, unless you say otherwise. It lasts until
gitbak stop or a reboot; gitbak service install brings it back at login.`,
  },
  stop: {
    situation: 'When you are done with a project, end its session.',
    examples: ['stop', 'stop --all'],
    rule: 'It ends one in the background or in another terminal. The checkpoints stay.',
  },
  push: {
    situation: 'So that the checkpoints outlive this machine, copy them to a remote.',
    examples: ['push backup'],
    rule: 'Whoever can read that remote can read them. Its branches are never touched.',
  },
  status: {
    situation: 'When you are not sure that your work is saved, ask.',
    examples: ['status', 'status --all', 'status --short'],
    rule: 'It names what is unsaved or skipped, and the last error.',
  },
  log: {
    situation: 'To find the moment to go back to, list the checkpoints, or search them.',
    examples: ['log -5', 'log -p src/a.ts', 'log -S "function total"', 'log --deleted --since yesterday'],
    rule: 'Each row counts the edits since the checkpoint before it.',
  },
  show: {
    situation: 'To see what one step did, or a file as it was then, name the checkpoint.',
    examples: ['show 12', 'show 2pm:src/a.ts > old.ts'],
    rule: 'Without a WHEN, it shows the newest.',
  },
  diff: {
    situation: 'To see all that has changed since some moment, name it.',
    examples: ['diff 20 minutes ago', 'diff 11 14 src --stat'],
    rule: 'With one WHEN, it compares with your files, untracked ones included.',
  },
  bisect: {
    situation: 'When a test has broken at some point, have gitbak find where.',
    examples: ['bisect -- npm test', 'bisect 2h..last -- make check'],
    rule: `The test runs in a copy, so you can keep working. Exit code 0 is good, 125
cannot be tested, and the others below 128 are bad.`,
  },
  ui: {
    situation: 'If you would rather look than read, open the timeline.',
    examples: ['ui', 'ui --no-open'],
    rule: 'It runs until Ctrl+C. Whoever has its address can read and change your files.',
  },
  restore: {
    situation: 'When a file, or everything, was better before, go back to that checkpoint.',
    examples: ['restore', 'restore src/a.ts', 'restore 12 -p', 'restore friday --to ../friday'],
    rule: `Before it overwrites or deletes a file, it saves it, and gitbak undo takes it
all back. A file that it cannot save is left alone.`,
  },
  revert: {
    situation: 'When one step was wrong and what came after is good, take out that step.',
    examples: ['revert 12', 'revert 11..14 src', 'revert turn:last'],
    rule: `If a later edit is in conflict, nothing is changed, unless --skip-conflicts
keeps that file. It saves first, as restore does.`,
  },
  undo: {
    situation: `When a reset, a rebase, a deleted branch, a dropped stash, a restore or a coding
agent's turn was a mistake, take it back.`,
    examples: ['undo', 'undo --list', 'undo event:last', 'undo turn:last'],
    rule: `On a terminal it offers the recent events. Elsewhere, and with --yes, --dry-run
or --json, undo alone reverses gitbak's own last restore, revert or undo.`,
  },
  rescue: {
    situation: `When a project or its .git was deleted, rebuild it from the copy that a session
keeps outside it.`,
    examples: ['rescue', 'rescue ~/work/gone', 'rescue --from ~/Sync/backup --key ~/gitbak.key'],
    rule: 'It never overwrites a file.',
  },
  backup: {
    situation: `To outlive this machine, have every project's vault sent to a folder, or to
rclone:REMOTE:PATH. After the set-up, sessions do that by themselves.`,
    examples: ['backup setup ~/Sync/backup --key ~/gitbak.key', 'backup', 'backup verify --key ~/gitbak.key'],
    rule: `Keep the key off this machine. Without it, nobody can read the backup.
gitbak rescue --from DEST --key FILE reads it.`,
  },
  fetch: {
    situation: 'On another machine, or in a fresh clone, get the checkpoints that were pushed.',
    examples: ['fetch backup'],
    rule: 'It changes no file. gitbak log --all then lists them.',
  },
  finish: {
    situation: 'When the work on a session branch is done, make one commit of it.',
    examples: ['finish -m "Add login"', 'finish --keep-manual -m "Add login"'],
    rule: `The commit goes on the branch that the session started from, with your hooks.
The session branch is removed, and the checkpoints stay.`,
  },
  prune: {
    situation: `Sessions thin out old checkpoints once a day. To do it now, or by your own
rules, run this.`,
    examples: ['prune --dry-run', 'prune --keep-last 5'],
    rule: `Those with your labels, and each session's newest, stay unless you --drop them.
Your own rules replace the default, which keeps deleted work for 90 days.`,
  },
  forget: {
    situation: 'When a secret has got into the checkpoints, take its file out of them all.',
    examples: ['forget notes/keys.txt'],
    rule: `This cannot be undone. It changes no branch and none of your files, and names
each place that still has the content.`,
  },
  check: {
    situation: 'After a power cut, or when git complains of a broken ref, run this.',
    examples: ['check'],
    rule: 'It asks before it mends, and exits with 1 while anything is wrong.',
  },
  agent: {
    situation: 'To be able to take back one prompt of a coding agent, install its hooks once.',
    examples: ['agent install', 'agent install claude gemini --project'],
    rule: `The names are claude, codex, opencode, gemini, cursor and copilot. The rest of
their settings stays as it is. Only the agents themselves call agent hook.`,
  },
  service: {
    situation: `So that what gitbak start protects is protected after a reboot too, run this
once.`,
    examples: ['service install', 'service uninstall'],
    rule: `It writes a systemd unit, a launchd agent, or a script in Windows' Startup
folder. Install it again when Node or gitbak has moved.`,
  },
  completion: {
    situation: 'To have Tab complete commands, flags and labels, load this in your shell.',
    examples: ['completion bash'],
    rule: 'In ~/.bashrc, write: source <(gitbak completion bash)',
  },
};
