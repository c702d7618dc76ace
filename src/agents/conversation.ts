// Tells which turn each event belongs to, and which work trees must hear of it. It knows of no particular agent.

import { pathWithin } from '../platform/paths.js';
import type { Conversation, PlainEvent, ToolCall } from '../state/turn-records.js';
import { pluck } from '../support/lists.js';
import { SECOND } from '../support/units.js';

/** An event, with the work trees that it concerns. */
export interface LocatedEvent extends PlainEvent {
  time: number;
  promptId?: string;
  promptHash?: string;
  /** The work trees that hold the agent's current folders. */
  currentRoots: string[];
  /** The work trees that hold the files which the tool names. Absent if the tool names no file. */
  named?: string[];
  /** The agent's current folders that are in no repository. */
  plainFolders: string[];
}

export interface Route {
  next: Conversation;
  turn: string;
  roots: string[];
}

export const NEW_CONVERSATION: Conversation = { subagents: [], calls: [], roots: [] };

const ECHO_MS = 3 * SECOND;
const MOST_REMEMBERED = 100;

/** `fresh` is the key for a turn that begins with this event. */
export function route(before: Conversation, event: LocatedEvent, fresh: string): Route {
  const { kind, actor, runsOn, tool } = event;
  const next = { ...before, ...follow(before, event, fresh) };
  const call = before.calls.findLast((each) => each.tool === tool && (kind === 'notice' || each.actor === actor));
  const ofSubagent = before.subagents.find(([each]) => each === actor)?.[1];
  const owner = kind === 'after' || kind === 'notice' ? (call?.turn ?? ofSubagent) : ofSubagent;
  next.turn ??= fresh;
  const turn = owner ?? next.turn;
  // What the agent does when a notice has woken it was caused by the prompt that started the task.
  if (kind === 'notice' && before.hasStopped && turn !== next.turn)
    Object.assign(next, { turn, home: undefined, prompt: undefined });

  const own = before.calls.filter((each) => each.turn === turn && each.actor === actor);
  const known = pluck(before.roots, 0);
  const below = known.filter((root) => event.plainFolders.some((folder) => pathWithin(folder, root)));
  const roots = [
    ...new Set(
      {
        prompt: event.currentRoots,
        before: [...event.currentRoots, ...(event.named ?? below)],
        after: [...event.currentRoots, ...(call?.roots ?? event.named ?? [])],
        pause: pluck(own, 'roots').flat(),
        notice: call?.runsOn ? call.roots : [],
        stop: [...event.currentRoots, ...before.roots.flatMap(([root, latest]) => (latest === turn ? root : []))],
      }[kind],
    ),
  ];

  const isOver = (each: ToolCall): boolean =>
    kind === 'notice' ? each === call : (kind === 'pause' || kind === 'stop') && own.includes(each) && !each.runsOn;
  next.calls = [
    ...before.calls.flatMap((each) =>
      isOver(each) ? [] : kind === 'after' && each === call ? { ...each, runsOn } : each,
    ),
    ...(kind === 'before' ? [{ tool, actor, runsOn, turn, roots }] : []),
  ].slice(-MOST_REMEMBERED);
  if (actor && !ofSubagent) next.subagents = [...before.subagents.slice(-MOST_REMEMBERED), [actor, turn]];
  next.roots = [...new Map([...before.roots, ...roots.map((root) => [root, turn] as const)])].slice(-MOST_REMEMBERED);
  return { next, turn, roots };
}

/** What the event tells of the main agent. */
function follow(before: Conversation, event: LocatedEvent, fresh: string): Partial<Conversation> {
  const { kind, actor, promptId, promptHash: hash = '', time } = event;
  const anew = { turn: fresh, promptId, hasStopped: false, home: undefined, prompt: undefined };
  const isOtherPrompt = !!promptId && !!before.promptId && promptId !== before.promptId;
  if (kind === 'notice') return { promptId, hasStopped: false };
  if (actor) return {};
  if (kind === 'stop') return { hasStopped: true, lastPrompt: undefined, prompt: undefined };
  // A tool after a stop continues the turn, since another hook may have blocked the stop. But if the tool has another
  // prompt's id, the hook for that prompt was missed, and a new turn begins.
  if (kind === 'before')
    return { ...(before.hasStopped && isOtherPrompt && anew), hasStopped: false, lastPrompt: undefined };
  if (kind !== 'prompt') return {};
  const isEcho = before.lastPrompt?.hash === hash && !isOtherPrompt && time - before.lastPrompt.time < ECHO_MS;
  return isEcho ? {} : { ...anew, home: event.currentRoots[0], lastPrompt: { hash, time } };
}
