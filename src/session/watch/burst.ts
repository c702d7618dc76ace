import { eventQueueSize } from '../../platform/watching.js';

// All watches in a process share one kernel queue, which overflows without a sign. A full queue is read in one turn
// of the event loop, so a turn with many events is the only trace, and it concerns every watcher.
const listeners = new Set<() => void>();
let threshold: number | undefined;
let eventsThisTurn = 0;

export function onBurst(listener: () => void): () => void {
  listeners.add(listener);
  return (): void => void listeners.delete(listener);
}

export function countEvent(): void {
  threshold ??= Math.min(4000, Math.ceil(eventQueueSize() / 4));
  if (++eventsThisTurn === 1) {
    setImmediate(() => {
      eventsThisTurn = 0;
    });
  }
  if (eventsThisTurn === threshold) for (const listener of listeners) listener();
}
