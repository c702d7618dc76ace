// An agent waits for each hook, so this starts no git and loads little. The work tree's session does the saving.

import { existsSync } from 'node:fs';
import { dirname } from 'node:path';
import { findProject } from '../git/git-dir.js';
import { ownUser } from '../platform/owner.js';
import { realPath } from '../platform/paths.js';
import type { AgentEvent } from '../project/live-session.js';
import { askHolder } from '../state/reach.js';
import { sessionLockAt } from '../state/state.js';
import { SECOND } from '../support/units.js';
import { AGENT_NAMES } from './agents.js';
import { readPayload } from './payload.js';

/** What a hook leaves to a process of its own, where no session takes it. */
export interface Errand {
  agent: string;
  /** Absent if a problem belongs to no work tree. */
  root?: string;
  event?: AgentEvent;
  problem?: string;
}

export interface HookRun {
  name: string;
  /** Undefined if it was too large. */
  input: string | undefined;
  deadline: number;
  recordsPrompt: boolean | undefined;
  /** Resolves once that process has done the errand. */
  handOver(errand: Errand): Promise<unknown>;
}

export const HOOK_DEADLINE_MS: number = 8 * SECOND;
export const LARGEST_INPUT: number = 64 * 1024 * 1024;

export async function runHook({ name, input, deadline, recordsPrompt, handOver }: HookRun): Promise<void> {
  const agent = AGENT_NAMES.includes(name) ? name : 'an unknown agent';
  const {
    folders,
    event: found,
    problem,
  } = input === undefined
    ? { folders: [], event: undefined, problem: 'its input was over 64MB' }
    : readPayload(agent, input);
  const projects = new Map(
    (problem ? [process.cwd()] : folders).flatMap(projectAround).map((each) => [each.root, each]),
  );
  if (problem) return void (await handOver({ agent, root: [...projects.keys()][0], problem }));
  if (!found) return;
  const event = { ...found, deadline, recordsPrompt, ...(recordsPrompt === false && { prompt: undefined }) };
  await Promise.all(
    [...projects.values()].map(async ({ root, gitFolder }) => {
      if (!(await askSession(gitFolder, root, event).catch(() => false))) await handOver({ agent, root, event });
    }),
  );
}

async function askSession(gitFolder: string, root: string, event: AgentEvent): Promise<unknown> {
  const lock = sessionLockAt(gitFolder);
  // A prompt goes to no other user's process.
  if (lock.holder()?.uid !== ownUser()) return false;
  return (await askHolder(lock, { type: 'agent', root, event }, 2 * HOOK_DEADLINE_MS))?.result;
}

/** A tool may have deleted the folder that the agent stands in. */
function projectAround(folder: string): { root: string; gitFolder: string }[] {
  if (!existsSync(folder) && folder !== dirname(folder)) return projectAround(dirname(folder));
  return [findProject(realPath(folder)) ?? []].flat();
}
