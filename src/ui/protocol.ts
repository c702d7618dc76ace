// What the page and its server say to each other. Both come from one build, so none of this is promised to anyone.

import type { FileChange } from '../git/line-counts.js';
import type { LogEntry } from '../operations/log/log.js';
import type { TurnEntry } from '../operations/log/turns.js';
import type { FileVersion } from '../operations/log/versions.js';
import type { ConflictOptions } from '../operations/plan.js';
import type { LostProject } from '../operations/rescue/rescue-one.js';
import type { Status } from '../operations/status.js';
import type { Health } from '../project/health.js';
import type { Warning } from '../support/errors.js';
import type { ProjectEvent } from '../timeline/events.js';

export type { FileChange, FileVersion, ProjectEvent, TurnEntry, Warning };

export type Row = Omit<LogEntry, 'commit' | 'tree' | 'parent' | 'reason' | 'workTree' | 'startedFrom' | 'nested'>;

export interface ListedProject {
  root: string;
  /** The root, quoted for the shell. */
  word: string;
  /** If no repository is there, and a vault has it. */
  lost?: LostProject;
}

export interface Standing extends Health, Pick<Status, 'running' | 'checkpoints' | 'backup'> {
  disk: string;
  /** The vault of an earlier repository in this folder waits for that. */
  canRescue: boolean;
}

/** Differs whenever the timeline may, or how saving is going. */
export interface Version {
  stamp: string;
  count: number;
}

export interface Events {
  /** Newest first. */
  events: ProjectEvent[];
  /** gitbak's own last change. `when` is its event, where a plain undo would mean another. */
  undoable?: { summary: string; when?: string };
}

/** The change of one checkpoint, commit or turn. With `oldest`, all from that one on; with `from`, all since that. */
export interface Selection {
  when: string;
  oldest?: string;
  from?: string;
  /** Compare it with the work tree, and not with what came before. */
  withWorkTree?: boolean;
}

export interface ChangedFile extends FileChange {
  formerly?: string;
}

export interface Comparison {
  from: string;
  /** Null for the work tree. */
  to: string | null;
  files: ChangedFile[];
  warnings: Warning[];
  /** It is a turn that did something in git. */
  hasGitChanges?: boolean;
}

/** A patch, a file's text, or an image as a data URL. The note tells why there is none, or only its start. */
export interface Content {
  patch?: string;
  text?: string;
  image?: string;
  note?: string;
}

export interface Action extends ConflictOptions {
  verb: 'restore' | 'revert' | 'undo' | 'rescue';
  /** For an undo, an event or a turn. */
  when?: string;
  paths?: string[];
}

export interface Description {
  heading: string;
  sections: [title: string, items: string[]][];
}

export interface PlannedFile {
  path: string;
  fate: 'remove' | 'mark' | 'write';
}

export interface Preview extends Description {
  /** With a WHEN that cannot come to mean something else. */
  action: Action;
  /** Removals first. */
  files: PlannedFile[];
  /** Some of them may be left out. */
  isDivisible: boolean;
  /** The files in which later edits conflict, whether markers can show any of that, and once all else is done, what gives those edits up. */
  conflict?: { paths: string[]; canMark: boolean; restore?: Action };
  warnings: Warning[];
  isEmpty: boolean;
  /** Of the plan and the files that it changes. */
  fingerprint: string;
}

/** With `isPartial`, some file was left, or has conflict markers. */
export interface Done {
  done: string;
  isPartial?: boolean;
  warnings: Warning[];
}

/** `again` if the files have changed since the preview. Nothing was done then. */
export type Outcome = { again: Preview } | Done;

export type Progress = { stage: 'saving' | 'writing' } | Outcome;
