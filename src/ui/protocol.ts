// What the page and its server say to each other. Both come from one build, so none of this is promised to anyone.

import type { FileChange } from '../git/line-counts.js';
import type { LogEntry } from '../operations/log/log.js';
import type { TurnEntry } from '../operations/log/turns.js';
import type { Health } from '../project/health.js';
import type { Warning } from '../support/errors.js';

export type { FileChange, TurnEntry, Warning };

export type Row = Omit<LogEntry, 'commit' | 'tree' | 'parent' | 'reason' | 'workTree' | 'startedFrom' | 'nested'>;

export interface Standing extends Health {
  checkpoints: number;
  disk: string;
}

/** Differs whenever the timeline may, or how saving is going. */
export interface Version {
  stamp: string;
  count: number;
}

/** One checkpoint or turn, or with `oldest` all from that one up to it. */
export interface Selection {
  when: string;
  oldest?: string;
  /** Compare it with the work tree, and not with what came before. */
  withWorkTree?: boolean;
}

export interface Comparison {
  from: string;
  /** Null for the work tree. */
  to: string | null;
  files: FileChange[];
  warnings: Warning[];
}

/** One of the three: a patch or a file's text, an image as a data URL, or why there is neither. */
export interface Content {
  text?: string;
  image?: string;
  note?: string;
}

export interface Action {
  verb: 'restore' | 'revert' | 'undo';
  when?: string;
  paths?: string[];
  conflictMarkers?: boolean;
}

export interface Preview {
  /** With a WHEN that cannot come to mean something else. */
  action: Action;
  lines: string[];
  warnings: Warning[];
  isEmpty: boolean;
  /** Of the plan and the files that it changes. */
  fingerprint: string;
}

/** `again` if the files have changed since the preview. Nothing was done then. */
export type Outcome = { again: Preview } | { done: string; warnings: Warning[] };
