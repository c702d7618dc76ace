// Where the user is. It lives in the address, so that Reload, Back and a bookmark keep it.

import { useEffect, useState } from 'preact/hooks';

export interface Place {
  project?: string;
  view?: 'turns' | 'deleted';
  search?: string;
  by?: 'path';
  /** The keys of the selected row, and of the other end of a range. */
  at?: string;
  anchor?: string;
  file?: string;
  against?: 'files';
  /** The file whose history is open, a WHEN at which it had that name, and the version shown. */
  history?: string;
  named?: string;
  version?: string;
}

/** With `skipsHistory`, the step adds no entry for Back. */
export type Go = (changes: Place, how?: { skipsHistory?: boolean }) => void;

// A change at one level clears the fields of all later levels.
const LEVELS: (keyof Place)[][] = [
  ['project'],
  ['view'],
  ['search', 'by'],
  ['at', 'anchor'],
  ['file', 'against'],
  ['history', 'named'],
  ['version'],
];

export function usePlace(): [Place, Go] {
  const [place, setPlace] = useState(read);
  useEffect(() => {
    const follow = (): void => setPlace(read());
    addEventListener('popstate', follow);
    return () => removeEventListener('popstate', follow);
  }, []);
  const go: Go = (changes, { skipsHistory = false } = {}) =>
    setPlace((before) => {
      const level = LEVELS.findIndex((keys) => keys.some((key) => key in changes));
      const kept = LEVELS.slice(0, level + 1).flatMap((keys) => keys.map((key) => [key, before[key]]));
      const fields = Object.entries<string>({ ...Object.fromEntries(kept), ...changes }).filter(([, value]) => value);
      write(`#${new URLSearchParams(fields)}`, skipsHistory);
      return Object.fromEntries(fields);
    });
  return [place, go];
}

function read(): Place {
  return Object.fromEntries(new URLSearchParams(location.hash.slice(1)));
}

function write(address: string, skipsHistory: boolean): void {
  try {
    if (address !== location.hash) history[skipsHistory ? 'replaceState' : 'pushState'](null, '', address);
  } catch {
    // A browser refuses history changes that come fast, as from a key that is held down.
  }
}
