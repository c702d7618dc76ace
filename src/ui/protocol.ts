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

export interface HealthReport extends Health, Pick<Status, 'running' | 'checkpoints' | 'backup'> {
  disk: string;
  /** An earlier repository in this folder was replaced, and its vault can still be rescued. */
  canRescue: boolean;
}

/** Differs whenever the timeline, or the state of the saving, may have changed. */
export interface Version {
  stamp: string;
  count: number;
}

export interface Events {
  /** Newest first. */
  events: ProjectEvent[];
  /** gitbak's own last change. `when` names its event if a plain undo would take back another change. */
  undoable?: { summary: string; when?: string };
}

/**
 * The change of one checkpoint, commit or turn. A range starts before `oldest`, or after `from`, and ends at `when`.
 */
export interface Selection {
  when: string;
  oldest?: string;
  from?: string;
  /** Compare `when` with the work tree, and not with what came before. */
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
  /** The selection is a turn that did something in git. */
  hasGitChanges?: boolean;
}

/** A patch, a file's text, or an image as a data URL. The note tells why the content is missing or cut short. */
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
  /** The action, with its WHEN resolved, so that it cannot come to mean another checkpoint. */
  action: Action;
  /** Removals first. */
  files: PlannedFile[];
  /** The user may leave out some of the files. */
  isDivisible: boolean;
  /**
   * `paths` are the files in which later edits conflict, and `canMark` tells whether any can get conflict markers. Once
   * nothing else is left to do, `restore` is the action that gives those edits up.
   */
  conflict?: { paths: string[]; canMark: boolean; restore?: Action };
  warnings: Warning[];
  isEmpty: boolean;
  /** A hash of the plan and the files that it changes. */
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
