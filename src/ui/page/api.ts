import { useEffect, useState } from 'preact/hooks';
import type { Warning } from '../protocol.js';

export type Query = Record<string, string | boolean | null | undefined>;

/** While it loads, it has neither a value nor a failure. */
export interface Loaded<T> {
  value?: T;
  failure?: Warning;
  isDone?: boolean;
}

const ONLY_READING = ['projects', 'version', 'log', 'versions', 'row'];
export const STOPPED: Warning = {
  message: 'gitbak ui is not running any more',
  hint: 'start it again, and open the address that it prints',
};

/** Moves the token out of the address, which others may see on the screen or in a bookmark. */
export function takeToken(): boolean {
  const token = new URLSearchParams(location.hash.slice(1)).get('token');
  if (!token) return false;
  sessionStorage.setItem('token', token);
  history.replaceState(null, '', location.pathname + location.search);
  return true;
}

/** Yields each value of the server's answer as it comes. Throws a `Warning`. */
export async function* stream<T>(name: string, query: Query, signal?: AbortSignal, body?: object): AsyncGenerator<T> {
  const given = Object.entries(query).flatMap(([key, value]) => (value ? [[key, String(value)]] : []));
  const response = await fetch(`/api/${name}?${new URLSearchParams(given)}`, {
    headers: { Authorization: `Bearer ${sessionStorage.getItem('token')}` },
    signal,
    ...(!ONLY_READING.includes(name) && { method: 'POST', body: JSON.stringify(body) }),
  }).catch(() => Promise.reject(STOPPED));
  if (response.status === 431) throw { message: 'that is too long to ask for', hint: 'try less of it' };
  const reader = response.body?.pipeThrough(new TextDecoderStream()).getReader();
  try {
    for (let rest = ''; ; ) {
      const chunk = await reader?.read().catch(() => Promise.reject(STOPPED));
      if (!chunk || chunk.done) return;
      const lines = (rest + chunk.value).split('\n');
      rest = lines.pop() ?? '';
      for (const value of lines.map((line) => JSON.parse(line))) {
        if (value.failure) throw value.failure;
        yield value;
      }
    }
  } finally {
    reader?.cancel().catch(() => {});
  }
}

export async function ask<T>(name: string, query: Query, body?: object): Promise<T> {
  for await (const value of stream<T>(name, query, undefined, body)) return value;
  throw STOPPED;
}

/**
 * Asks again whenever the query or `version` changes. The pages of a list are joined. After a change of `version`, the
 * old answer stays until the new answer is complete.
 */
export function useAnswer<T>(name: string, query: Query | undefined, version?: unknown, body?: object): Loaded<T> {
  const key = JSON.stringify([name, query, body]);
  const [state, setState] = useState<Loaded<T> & { key?: string }>({});
  useEffect(() => {
    const leaving = new AbortController();
    const set = (change: (known: Loaded<T>) => Loaded<T>): void =>
      void (leaving.signal.aborted || setState((before) => ({ ...change(before.key === key ? before : {}), key })));
    const load = async (asked: Query): Promise<void> => {
      let value: T | undefined;
      for await (const next of stream<T>(name, asked, leaving.signal, body)) {
        value = Array.isArray(value) ? (value.concat(next) as T) : next;
        set((known) => (known.isDone ? known : { value }));
      }
      set(() => ({ value, isDone: true }));
    };
    if (query) load(query).catch((failure: Warning) => set(({ value }) => ({ value, failure, isDone: true })));
    return () => leaving.abort();
  }, [key, version]);
  return state.key === key ? state : {};
}
