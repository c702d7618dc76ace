// What coding agents' hooks have told. A new field is optional, so that old files still open.

/** One run of a hook, in the same words for every agent. */
export interface PlainEvent {
  /**
   * At a `pause`, all the tools that the actor waited for have ended. A `notice` reports the end of a background tool.
   */
  kind: 'prompt' | 'before' | 'after' | 'pause' | 'notice' | 'stop';
  /** Ties a tool's events together: `id:` and the call's id, or else the tool's name. */
  tool?: string;
  /** The subagent that caused the event. Absent for the main agent. */
  actor?: string;
  /**
   * On `after`: the tool goes on in the background. On `before`: the tool may do so, and then no hook reports its end.
   */
  runsOn?: boolean;
}

/** What an event found in one work tree. */
export interface TurnMark extends PlainEvent {
  workTree: string;
  /** A WHEN for the files then: a checkpoint's id, or `commit:<hash>`. */
  state: string;
  /** When the files had been saved, in milliseconds. */
  time: number;
  /**
   * For a tool that names its files: `paths` lie in this work tree, `outside` in no repository, and `others` are the
   * roots of other work trees.
   */
  paths?: string[];
  outside?: string[];
  others?: string[];
  /** The hook had given up waiting by then, so the agent may have gone on. */
  isLate?: boolean;
  /** Paths whose content `state` does not hold. */
  skipped?: string[];
  /** The ignored and skipped files that have gone or changed since the work tree's mark before. */
  destroyed?: Destroyed[];
}

export interface Destroyed {
  path: string;
  how: 'deleted' | 'changed';
}

/** Each path with a stamp that differs once the file has changed. */
export type Stamps = [path: string, stamp: string][];

/** One prompt to a coding agent, and all that it caused in one clone. */
export interface TurnRecord {
  agent: string;
  /** Null if it is not recorded. */
  prompt: string | null;
  /** The agent's own name for its conversation. */
  session?: string;
  /** Identifies the turn across all the repositories that it worked in. */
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
  /** The key of the turn that the main agent works on. */
  turn?: string;
  /** The agent's own id for that turn, and whether the agent has answered. */
  promptId?: string;
  hasStopped?: boolean;
  /** Tells a hook that fires twice from a second prompt. */
  lastPrompt?: { hash: string; time: number };
  /** The work tree that recorded the prompt. If it was typed outside any, `prompt` holds it until the turn stops. */
  home?: string;
  prompt?: string;
  subagents: [actor: string, turn: string][];
  calls: ToolCall[];
  /** Each work tree that the conversation has been in, with the latest turn there. */
  roots: [root: string, turn: string][];
}

export interface ToolCall extends Pick<PlainEvent, 'tool' | 'actor' | 'runsOn'> {
  turn: string;
  roots: string[];
}
