import { createContext } from 'preact';
import type { Action } from '../protocol.js';
import type { Go, Place } from './place.js';

/** What the views of one project share. */
export interface Shared {
  project: string;
  /** The project's root, quoted for the shell. */
  word?: string;
  place: Place;
  go: Go;
  /** Changes with the timeline, and after an action. */
  saved: string;
  /** Changes with `saved`, and also whenever the files on disk are to be looked at again. */
  version: string;
  isSplit: boolean;
  setSplit(isSplit: boolean): void;
  /** Shows the preview, and asks. */
  propose(action: Action): void;
}

export const Project = createContext<Shared>({} as Shared);
