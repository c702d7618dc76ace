// The files that `agent install` writes whole: the launcher, opencode's plugin and the skill.

import { dirname } from 'node:path';
import { scriptWord } from '../platform/shell.js';
import { shortHash } from '../support/hash.js';
import { hookCommand } from './agents.js';

/** The mark in each file that gitbak writes. A file without the mark is the user's, and stays. */
export const OWN_FILE_MARK = 'Written by gitbak agent install';

/** Adds a hash, by which any later version can tell whether the user has edited the file. */
function signed(text: string): string {
  return text.replace(OWN_FILE_MARK, `${OWN_FILE_MARK} (${shortHash(text)})`);
}

export function isEdited(text: string): boolean {
  const [signature, hash] = new RegExp(`${OWN_FILE_MARK} \\((\\w+)\\)`).exec(text) ?? [];
  return !!signature && shortHash(text.replace(signature, OWN_FILE_MARK).replaceAll('\r', '')) !== hash;
}

/** The launcher comes first on the hooks' PATH, so the agent's own PATH needs neither gitbak, Node nor git. */
export function launcherText(node: string, program: string, git: string | undefined): string {
  const [folder, command] = [git && scriptWord(`:${dirname(git)}`), [node, program].map(scriptWord)];
  return `#!/bin/sh
# ${OWN_FILE_MARK}, for agents that lack the shell's PATH.
PATH=\${PATH#*:}${folder ?? ''}
[ -x ${command[0]} ] && [ -f ${command[1]} ] && exec ${command.join(' ')} "$@"
[ -z "$GITBAK_LAUNCHED" ] && GITBAK_LAUNCHED=1 exec gitbak "$@"
`;
}

/** The Node and the program that a launcher starts. */
export function launchedBy(text: string): string[] {
  const [, ...words] = /^\[ -x '(.*)' \] && \[ -f '(.*)' \] && exec /m.exec(text) ?? [];
  return words.map((word) => word.replaceAll("'\\''", "'"));
}

/** opencode's plugin only passes the events on to the hook, with the field names that the other agents use. */
export function pluginText(): string {
  return signed(`// ${OWN_FILE_MARK}.
import { spawn, spawnSync } from 'node:child_process';

const COMMAND = ${JSON.stringify(hookCommand('opencode'))};
const OPTIONS = { shell: true, stdio: ['pipe', 'ignore', 'ignore'], timeout: 20000, windowsHide: true };

export const Gitbak = async ({ directory }) => {
  const parents = new Map();
  const topOf = (session) => (parents.has(session) ? topOf(parents.get(session)) : session);
  const inputOf = (hook_event_name, session, fields) => {
    const ids = { session_id: topOf(session), agent_id: parents.has(session) ? session : undefined };
    return JSON.stringify({ hook_event_name, cwd: directory, ...ids, ...fields });
  };
  const tell = (...event) =>
    new Promise((resolve) => {
      const { stdin } = spawn(COMMAND, OPTIONS).on('error', resolve).on('exit', resolve);
      stdin?.on('error', () => {}).end(inputOf(...event));
    }).then(() => {}, () => {});
  // opencode waits for no listener of events, so this holds it up.
  const tellAtOnce = (...event) => void spawnSync(COMMAND, { ...OPTIONS, input: inputOf(...event) });
  const callOf = ({ tool, callID }, args) => ({ tool_name: tool, tool_use_id: callID, tool_input: args });
  const textOf = (parts) => parts.flatMap(({ text, synthetic }) => (text && !synthetic ? text : [])).join('\\n');
  return {
    'chat.message': ({ sessionID }, { parts }) => tell('chat.message', sessionID, { prompt: textOf(parts) }),
    'tool.execute.before': (call, { args }) => tell('tool.execute.before', call.sessionID, callOf(call, args)),
    'tool.execute.after': (call) => tell('tool.execute.after', call.sessionID, callOf(call, call.args)),
    async event({ event: { type, properties } }) {
      const { info, part, sessionID } = properties ?? {};
      if (/^session\\.(created|updated)$/.test(type) && info?.parentID) parents.set(info.id, info.parentID);
      if (type === 'session.idle') tellAtOnce(type, sessionID);
      // A tool that was denied, interrupted or could not be applied ends only so.
      if (type === 'message.part.updated' && part?.state?.status === 'error')
        tellAtOnce('tool.execute.after', part.sessionID, callOf(part, part.state.input));
    },
  };
};
`);
}

export const SKILL: string = signed(`---
name: gitbak
description: Finds and restores earlier versions of files in a git repository, uncommitted and untracked ones included. Use it when a file was deleted or overwritten by mistake, or when git reset, checkout, clean or stash has thrown work away, instead of writing the content anew from memory.
allowed-tools: Bash(gitbak log:*) Bash(gitbak show:*) Bash(gitbak diff:*) Bash(gitbak status:*)
---
<!-- ${OWN_FILE_MARK}. -->

gitbak saved this work tree before each of your tools. What you have destroyed is very likely there, byte for byte.
Tell the user what happened, and get the real content back.

Look, as freely as you like:

- \`gitbak log --deleted\` lists the files that have gone, each with the WHEN of its last version.
- \`gitbak log -p -- PATH\` shows each version of a file, and \`gitbak log -S TEXT\` where some text went.
- \`gitbak show WHEN:PATH\` prints one version. The WHEN \`turn:last\` means the files before the latest prompt.

Bring back the paths that you destroyed, by name:

- \`gitbak restore WHEN --dry-run -- PATH\`, and if that only writes those files, \`gitbak restore WHEN --yes -- PATH\`.
- If a sandbox keeps the git directory read-only, and the file is gone: \`gitbak show WHEN:PATH > PATH\`.

Leave all else to the user: \`restore\` without paths, \`revert\`, \`undo\`, \`rescue\`, \`finish\`, \`prune\`, \`forget\` and \`stop\`.
For a lost commit, branch or stash, tell them of \`gitbak undo\`. Ignored files are mostly not saved; say so if one is gone.
`);
