/// <reference types="node" preserve="true" />

export { type HooksOptions, type HooksResult, installHooks, uninstallHooks } from './agents/install.js';
export type { Skipped, SkipReason } from './checkpoint/scan/skipped.js';
export type { Checkpoint, CheckpointReason } from './checkpoint/store/format.js';
export { TerminalInteractor } from './cli/ask/prompt.js';
export type { PushResult } from './copies/remote/push.js';
export type { Hunk } from './files/hunks.js';
export type { FileChange } from './git/line-counts.js';
export { isRepository } from './git/repository.js';
export {
  type BackupOptions,
  type BackupResult,
  type BackupSetupOptions,
  type BackupSetupResult,
  backup,
  setUpBackup,
  type VerifyOptions,
  type VerifyResult,
  verifyBackup,
} from './operations/backup.js';
export { type BisectOptions, type BisectResult, bisect } from './operations/bisect/bisect.js';
export { type CheckOptions, type CheckResult, check } from './operations/check/check.js';
export { type DiffOptions, type DiffResult, diff } from './operations/diff.js';
export { type FinishOptions, type FinishResult, finish } from './operations/finish/finish.js';
export { type ForgetOptions, type ForgetResult, forget } from './operations/forget/forget.js';
export { type LogEntry, type LogOptions, log } from './operations/log/log.js';
export { type TurnEntry, type TurnSummary, type TurnsOptions, turns } from './operations/log/turns.js';
export { type NowOptions, now } from './operations/now.js';
export type { UndoOptions } from './operations/plan.js';
export { type PruneOptions, type PruneResult, prune } from './operations/prune/prune.js';
export { applyRetention, type KeepReason, type RetentionRules, type Verdict } from './operations/prune/retention.js';
export { type RescueOptions, type RescueResult, rescue } from './operations/rescue/rescue.js';
export type { RestoreResult } from './operations/restore/file-plan.js';
export { type RestoreOptions, restore } from './operations/restore/restore.js';
export { type RevertOptions, type RevertResult, revert } from './operations/restore/revert.js';
export { type ShowFileOptions, type ShowOptions, type ShowResult, show, showFile } from './operations/show.js';
export { type Status, status } from './operations/status.js';
export { type FetchResult, fetch, type PushOptions, push, type RemoteOptions } from './operations/transfer.js';
export type { UndoResult } from './operations/undo/event.js';
export { type EventsOptions, events, type UndoEventOptions, undo } from './operations/undo/undo.js';
export { createExecutor } from './process/executors.js';
export { CommandError, type CommandExecutor, type CommandRequest, type CommandResult } from './process/types.js';
export type { Health } from './project/health.js';
export type { IterationResult } from './project/live-session.js';
export type { RepoOptions } from './project/project.js';
export { type GitbakConfig, validateConfig } from './session/config.js';
export type { GitbakEvent, GitbakEventType } from './session/events.js';
export { type ExecOptions, type ExecResult, exec } from './session/exec.js';
export { Gitbak } from './session/gitbak.js';
export {
  type GitbakDependencies,
  type Logger,
  NonInteractiveInteractor,
  type UserInteractor,
} from './session/ports.js';
export type { Summary } from './session/summary.js';
export type { Aside, Mode } from './state/records.js';
export type { Clock } from './support/clock.js';
export { type ErrorKind, GitbakError } from './support/errors.js';
export type { ProjectEvent } from './timeline/events.js';
