import { useEffect, useState } from 'preact/hooks';
import type { Row, Version, Warning } from '../protocol.js';
import { ask, type Loaded, stream } from './api.js';

export interface Live extends Loaded<Row[]> {
  /** Changes with the timeline. */
  version?: string;
}

const POLL_MS = 1000;

/** The whole timeline, newest first. The first page shows at once; older pages and new checkpoints follow. */
export function useTimeline(project: string): Live {
  const [live, setLive] = useState<Live>({});
  useEffect(() => {
    const leaving = new AbortController();
    const { signal } = leaving;
    let rows: Row[] = [];
    let known: Version | undefined;
    const update = (changes: Live): void => void (signal.aborted || setLive((before) => ({ ...before, ...changes })));

    const read = async (version: Version): Promise<void> => {
      const places = new Map(rows.map(({ id }, place) => [id, place]));
      let fresh: Row[] = [];
      for await (const page of stream<Row[]>('log', { project }, signal)) {
        fresh = fresh.concat(page);
        const last = fresh.at(-1);
        const older = rows.slice((places.get(last?.id ?? '') ?? rows.length) + 1);
        // If checkpoints were only added, the older ones are as they were.
        const added = known && version.count - known.count;
        if (
          older.length > 0 &&
          added !== undefined &&
          added >= 0 &&
          fresh.length + older.length === rows.length + added
        ) {
          fresh = fresh.concat(older);
          break;
        }
        if (!known) update({ value: fresh });
      }
      [rows, known] = [fresh, version];
      update({ value: rows, version: known.stamp, isDone: true });
    };
    const follow = async (): Promise<void> => {
      while (!signal.aborted) {
        try {
          const version = await ask<Version>('version', { project });
          if (version.stamp !== known?.stamp) await read(version);
          update({ failure: undefined });
        } catch (failure) {
          update({ failure: failure as Warning });
        }
        await new Promise((resolve) => setTimeout(resolve, POLL_MS));
      }
    };
    void follow();
    return () => leaving.abort();
  }, [project]);
  return live;
}
