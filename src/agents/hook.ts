// An agent waits for each hook, so this starts no git and loads little. The work tree's session does the saving.

import { existsSync } from 'node:fs';
import { homedir } from 'node:os';
import { basename, dirname, join } from 'node:path';
import { findProject } from '../git/git-dir.js';
import { isUnsafePath, toRawPath } from '../git/paths.js';
import { statIfPresent, uniqueName } from '../platform/files.js';
import { ownUser } from '../platform/owner.js';
import { pathWithin, realPath, resolveLinks } from '../platform/paths.js';
import type { AgentEvent } from '../project/live-session.js';
import { askHolder } from '../state/reach.js';
import { AgentState, sessionLockAt } from '../state/state.js';
import type { Conversation } from '../state/turn-records.js';
import { quickHash } from '../support/quick-hash.js';
import { DAY, SECOND } from '../support/units.js';
import { AGENT_NAMES } from './agents.js';
import type { LocatedEvent, Route } from './conversation.js';
import { NEW_CONVERSATION, route } from './conversation.js';
import type { Payload } from './payload.js';
import { readPayload } from './payload.js';

/** Work that no live session can take, which the hook hands to a new `gitbak agent-session` process. */
export interface Errand {
  agent: string;
  /** Absent if the problem or the prompt belongs to no work tree. */
  root?: string;
  event?: AgentEvent;
  problem?: string;
}

export interface HookRun {
  name: string;
  /** The hook's stdin. Undefined if it was too large. */
  input: string | undefined;
  deadline: number;
  recordsPrompt: boolean | undefined;
  /** Starts a process for the errand, and resolves once the errand is done. */
  handOver(errand: Errand): Promise<unknown>;
}

/** A file that a tool names, and the work tree that can save it. */
interface Target {
  path: string;
  root: string | undefined;
}

const CONVERSATION_MS = 7 * DAY;
export const HOOK_DEADLINE_MS: number = 8 * SECOND;
export const LARGEST_INPUT: number = 64 * 1024 * 1024;

export async function runHook({ name, input, deadline, recordsPrompt, handOver }: HookRun): Promise<void> {
  const agent = AGENT_NAMES.includes(name) ? name : 'an unknown agent';
  const { folders, event, files, problem }: Payload =
    input === undefined ? { folders: [], problem: 'its input was over 64MB' } : readPayload(agent, input);
  const state = new AgentState();
  if (agent === name) await noteRun(state, name).catch(() => {});
  if (problem) return void (await handOver({ agent, root: projectAround(process.cwd())?.root, problem }));
  if (!event) return;

  const { promptId, prompt, ...plain } = event;
  const targets = files && targetsOf(files);
  const named = targets && [...new Set(targets.flatMap(({ root }) => root ?? []))];
  const places = folders.map((folder) => ({ folder: resolveLinks(folder), root: projectAround(folder)?.root }));
  const { next, turn, roots } = await findRoute(state, event.session, {
    ...plain,
    time: Date.now(),
    promptId,
    promptHash: quickHash(prompt ?? ''),
    currentRoots: places.flatMap(({ root }) => root ?? []),
    plainFolders: places.flatMap(({ root, folder }) => (root ? [] : folder)),
    named,
  });
  const told = turn === next.turn ? { home: next.home, prompt: prompt ?? next.prompt } : { prompt };
  const routed: AgentEvent = { ...plain, turn, deadline, recordsPrompt, ...(recordsPrompt !== false && told) };
  // A prompt typed outside any repository is kept until a tool names one. git config may forbid that, and the hook
  // starts no git, so another process decides.
  if (event.kind === 'prompt' && roots.length === 0 && routed.prompt) await handOver({ agent, event: routed });
  await Promise.all(
    roots.map(async (root) => {
      const own = { ...routed, ...(targets && event.kind === 'before' && seenFrom(root, targets)) };
      const { gitFolder = '' } = projectAround(root) ?? {};
      if (!(await askSession(gitFolder, root, own).catch(() => false))) await handOver({ agent, root, event: own });
    }),
  );
}

/** Keeps a prompt that was typed outside any repository, until a tool of its turn names a repository. */
export async function keepPrompt({ session, turn, prompt }: AgentEvent): Promise<void> {
  await new AgentState()
    .conversation(session)
    .update((known = NEW_CONVERSATION) => (known.turn === turn ? { ...known, prompt } : known));
}

/** Notes when a hook last ran. `status` needs the time only roughly. */
async function noteRun(state: AgentState, agent: string): Promise<void> {
  const [file, time] = [state.lastHookOf(agent), Date.now()];
  if (Math.abs(time - (file.read()?.time ?? 0)) > 30 * SECOND) await file.update(() => ({ time }));
}

/** If the conversation's file cannot be updated, this gives no turn, and the files are saved in the latest turn. */
async function findRoute(
  state: AgentState,
  session: string,
  event: LocatedEvent,
): Promise<Omit<Route, 'turn'> & { turn?: string }> {
  let found = route(NEW_CONVERSATION, event, '');
  try {
    const [file, fresh] = [state.conversation(session), quickHash(`${session} ${event.time} ${uniqueName()}`)];
    const follow = (known = NEW_CONVERSATION): Conversation => {
      found = route(known, event, fresh);
      return found.next;
    };
    // Most events after a tool change nothing, and need no lock.
    const known = file.read();
    if (JSON.stringify(follow(known)) !== JSON.stringify(known)) await file.update(follow);
    for (const old of event.kind === 'prompt' ? state.conversations() : [])
      if (Number(statIfPresent(old.path)?.mtimeMs) < event.time - CONVERSATION_MS) old.remove();
    return found;
  } catch {
    return { ...found, turn: undefined };
  }
}

/** A tool may write through a symlink, or replace it, so both the link and its target count. */
function targetsOf(files: readonly string[]): Target[] {
  const paths = files.flatMap((file) => [join(resolveLinks(dirname(file)), basename(file)), resolveLinks(file)]);
  return [...new Set(paths)].map((path) => {
    const { root } = projectAround(dirname(path)) ?? {};
    // No session saves the git directory, or starts unasked in a repository that is the whole home.
    const isSaved = root && root !== realPath(homedir()) && !isUnsafePath(toRawPath(pathWithin(root, path) ?? ''));
    return { path, root: isSaved ? root : undefined };
  });
}

function seenFrom(root: string, targets: readonly Target[]): Pick<AgentEvent, 'paths' | 'outside' | 'others'> {
  const inside = targets.map(({ path }) => pathWithin(root, path));
  const outside = targets.flatMap((each, index) =>
    each.root || (inside[index] && !isUnsafePath(toRawPath(inside[index]))) ? [] : each.path,
  );
  const others = [...new Set(targets.flatMap((each) => (each.root !== root && each.root) || []))];
  return {
    paths: inside.flatMap((path) => (path && !isUnsafePath(toRawPath(path)) ? path : [])),
    ...(outside.length > 0 && { outside }),
    ...(others.length > 0 && { others }),
  };
}

async function askSession(gitFolder: string, root: string, event: AgentEvent): Promise<unknown> {
  const lock = sessionLockAt(gitFolder);
  // A prompt goes to no other user's process.
  if (lock.holder()?.uid !== ownUser()) return false;
  return (await askHolder(lock, { type: 'agent', root, event }, 2 * HOOK_DEADLINE_MS))?.result;
}

/** A tool may have deleted the folder that the agent stands in. */
function projectAround(folder: string): { root: string; gitFolder: string } | undefined {
  return !existsSync(folder) && folder !== dirname(folder)
    ? projectAround(dirname(folder))
    : findProject(realPath(folder));
}
