import { Project, type RepoOptions } from '../project/project.js';
import type { Status } from '../project/status.js';

/** Answers "is my work safe?". */
export async function status(options: RepoOptions): Promise<Status> {
  return (await Project.open(options, 'read')).status();
}
