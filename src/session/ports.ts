import type { CommandExecutor } from '../process/types.js';
import type { Clock } from '../support/clock.js';

/** Gets a session's lines for people. They hold no colour and no control characters. */
export interface Logger {
  debug(message: string): void;
  info(message: string): void;
  warn(message: string): void;
  error(message: string): void;
}

export const silentLogger: Logger = { debug(): void {}, info(): void {}, warn(): void {}, error(): void {} };

export interface UserInteractor {
  /** Rejects with a `GitbakError` of kind `cancelled` if the user, or `signal`, breaks off. */
  promptYesNo(question: string, signal?: AbortSignal): Promise<boolean>;
}

/** Answers no without asking. */
export class NonInteractiveInteractor implements UserInteractor {
  promptYesNo(): Promise<boolean> {
    return Promise.resolve(false);
  }
}

export interface GitbakDependencies {
  /** Default: nothing is logged. */
  logger?: Logger;
  executor?: CommandExecutor;
  /** Default: nobody is asked. */
  interactor?: UserInteractor;
  clock?: Clock;
}
