import type { Note } from '../checkpoint/store/writer.js';
import type { GitAccess } from '../git/repository.js';
import type { IterationResult } from '../project/live-session.js';
import type { Project } from '../project/project.js';
import type { GitbakConfig, Settings } from './config.js';
import type { Emit, GitbakEvent } from './events.js';
import type { GitbakDependencies } from './ports.js';

/** What the parts of a session share. */
export interface SessionContext {
  project: Project;
  access: GitAccess;
  settings: Settings;
  emit: Emit;
  /** The `Gitbak` class, to start implied sessions in other work trees and in the repositories inside. */
  Session: SessionClass;
  /** Call after each look that has not failed. */
  onSuccess(): void;
  /** Call when another work tree of the clone has got a checkpoint. */
  onSavedBeside(): void;
}

/**
 * What an implied session needs of `Gitbak`. It is passed in, because `Gitbak` keeps implied sessions, and an import
 * would be circular.
 */
export type SessionClass = new (config: GitbakConfig, dependencies: GitbakDependencies) => Session;

export interface Session {
  iterate(note: Note): Promise<IterationResult>;
  run(signal: AbortSignal): Promise<void>;
  on(type: 'event', listener: (event: GitbakEvent) => void): unknown;
}
