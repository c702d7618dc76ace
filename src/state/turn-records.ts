// What coding agents' hooks have told. A new field is optional, so that old files still open.

/** One run of a hook, in the same words for every agent. */
export interface PlainEvent {
  /** At a `pause`, all the tools that the actor waited for have ended. A `notice` tells of the end of one that ran on. */
  kind: 'prompt' | 'before' | 'after' | 'pause' | 'notice' | 'stop';
  /** Ties a tool's events together: `id:` and the call's id, or else the tool's name. */
  tool?: string;
  /** The subagent, if it is one. */
  actor?: string;
  /** After a tool: it goes on in the background. Before one: it may, and then tells of no end. */
  runsOn?: boolean;
}

/** What an event found in one work tree. */
export interface TurnMark extends PlainEvent {
  workTree: string;
  /** A WHEN for the files then: a checkpoint's id, or `commit:<hash>`. */
  state: string;
  /** Once they were saved, in milliseconds. */
  time: number;
  /** If the tool names its files: those in this work tree, those that no repository holds, and the other work trees. */
  paths?: string[];
  outside?: string[];
  others?: string[];
  /** The hook had given up waiting by then, so the agent may have gone on. */
  isLate?: boolean;
  /** Paths whose content that state does not hold. */
  skipped?: string[];
  /** The ignored and skipped files that have gone or changed since the work tree's mark before. */
  destroyed?: Destroyed[];
}

export interface Destroyed {
  path: string;
  how: 'deleted' | 'changed';
}

/** Each path with what tells that it has changed. */
export type Stamps = [path: string, stamp: string][];

/** One prompt to a coding agent, and all that it caused in one clone. */
export interface TurnRecord {
  agent: string;
  /** Null if it is not recorded. */
  prompt: string | null;
  /** The agent's own name for its conversation. */
  session?: string;
  /** The same in each repository that has a part of it. */
  key?: string;
  marks: TurnMark[];
}

export interface TurnIndex {
  highest: number;
  /** The latest turn of each of the agents' sessions. */
  latest: [session: string, number: number][];
  keys?: [key: string, number: number][];
}

/** What it takes to tell the turn of a conversation's next event, whichever repositories that concerns. */
export interface Conversation {
  /** The one that the main agent works on. */
  turn?: string;
  /** The agent's own id for that, and whether it has answered. */
  promptId?: string;
  hasStopped?: boolean;
  /** Tells a hook that fires twice from a second prompt. */
  lastPrompt?: { hash: string; time: number };
  /** The work tree that has the prompt. Where it was typed in none, `prompt` holds it until the stop. */
  home?: string;
  prompt?: string;
  subagents: [actor: string, turn: string][];
  calls: ToolCall[];
  /** Each work tree that it has been in, with the latest turn there. */
  roots: [root: string, turn: string][];
}

export interface ToolCall extends Pick<PlainEvent, 'tool' | 'actor' | 'runsOn'> {
  turn: string;
  roots: string[];
}
