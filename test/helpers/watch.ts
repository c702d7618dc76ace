import { watch } from 'node:fs';
import { setImmediate as nextTurn } from 'node:timers/promises';

export const SETTLE_MS = 2000;

/** Resolves once the kernel has delivered every event so far: they share one queue, and this one comes last. */
export async function eventsDelivered(repo) {
  await new Promise((resolve) => {
    const watcher = watch(process.env.HOME, () => resolve(watcher.close()));
    repo.sh('touch ~/marker');
  });
  await nextTurn();
}

/** Lets the watcher's settle time pass, and gives the checkpoint that follows. */
export async function settle(repo, session) {
  await eventsDelivered(repo);
  const saved = session.until((event) => event.type === 'error' || (event.type === 'checkpoint' && !event.label));
  session.clock.advance(SETTLE_MS);
  return saved;
}
