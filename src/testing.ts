/// <reference types="node" preserve="true" />
import { createExecutor } from './process/executors.js';
import type { CommandExecutor, CommandRequest, CommandResult } from './process/types.js';
import type { UserInteractor } from './session/ports.js';

/** A result, in which what is left out is empty or 0; or an error to reject with. */
export type ScriptedReply = { stdout?: string | Buffer; stderr?: string | Buffer; exitCode?: number } | Error;

export type ScriptHandler = (request: CommandRequest) => ScriptedReply | Promise<ScriptedReply>;

/** Starts no process: it answers from a queue, or else from a handler. A call with no answer is an error. */
export class ScriptedExecutor implements CommandExecutor {
  readonly calls: CommandRequest[] = [];
  readonly #queue: ScriptedReply[];
  readonly #handler: ScriptHandler | undefined;

  constructor(script: readonly ScriptedReply[] | ScriptHandler = []) {
    this.#queue = typeof script === 'function' ? [] : [...script];
    this.#handler = typeof script === 'function' ? script : undefined;
  }

  enqueue(...replies: ScriptedReply[]): this {
    this.#queue.push(...replies);
    return this;
  }

  async execute(request: CommandRequest): Promise<CommandResult> {
    this.calls.push(request);
    const reply = this.#queue.shift() ?? (await this.#handler?.(request));
    if (!reply) throw new Error(`no reply is scripted for: ${request.command ?? 'git'} ${request.args.join(' ')}`);
    if (reply instanceof Error) throw reply;
    const { stdout = '', stderr = '', exitCode = 0 } = reply;
    return { stdout: Buffer.from(stdout), stderr: Buffer.from(stderr), exitCode, durationMs: 0 };
  }
}

/** A call that is still under way has neither a result nor an error. */
export interface RecordedCall {
  request: CommandRequest;
  result?: CommandResult;
  error?: unknown;
}

/** Passes each call on, by default to the real executor, and keeps it with its outcome. */
export class RecordingExecutor implements CommandExecutor {
  readonly calls: RecordedCall[] = [];
  readonly #inner: CommandExecutor;

  constructor(inner: CommandExecutor = createExecutor()) {
    this.#inner = inner;
  }

  async execute(request: CommandRequest): Promise<CommandResult> {
    const call: RecordedCall = { request };
    this.calls.push(call);
    try {
      call.result = await this.#inner.execute(request);
      return call.result;
    } catch (error) {
      call.error = error;
      throw error;
    }
  }
}

/** Gives its answers in order. A question with no answer is an error. */
export class ScriptedInteractor implements UserInteractor {
  readonly questions: string[] = [];
  readonly #answers: boolean[];

  constructor(answers: readonly boolean[] = []) {
    this.#answers = [...answers];
  }

  async promptYesNo(question: string): Promise<boolean> {
    this.questions.push(question);
    const answer = this.#answers.shift();
    if (answer === undefined) throw new Error(`no answer is scripted for: ${question}`);
    return answer;
  }
}
