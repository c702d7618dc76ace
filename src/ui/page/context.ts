import { createContext } from 'preact';
import type { Action } from '../protocol.js';

/** What the views of one project share. */
export interface Shared {
  project: string;
  /** Changes with the timeline, and after an action. */
  version: string;
  isSplit: boolean;
  setSplit(isSplit: boolean): void;
  /** Shows the preview, and asks. */
  propose(action: Action): void;
  /** It opens at the version of that time, or else at the newest. */
  showHistory(path: string, time?: string): void;
}

export const Project = createContext<Shared>({} as Shared);
