import type { GitAccess } from '../git/repository.js';
import type { Project } from '../project/project.js';
import type { Settings } from './config.js';
import type { Emit } from './events.js';

/** What the parts of a session share. */
export interface SessionContext {
  project: Project;
  access: GitAccess;
  settings: Settings;
  emit: Emit;
  /** Call when another work tree of the clone has got a checkpoint. */
  onSavedBeside(): void;
}
