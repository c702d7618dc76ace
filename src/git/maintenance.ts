import { GitConfig } from './config.js';
import type { Repository } from './repository.js';

/** What `git commit` starts, and plumbing does not. git decides whether there is work, and does it in the background. */
export async function runMaintenance(repo: Repository): Promise<void> {
  if (!(await GitConfig.read(repo)).isOn('maintenance.auto', true)) return;
  await repo.git.run(['maintenance', 'run', '--auto', '--quiet'], { timeoutMs: 0 });
}
