// Compiled by release.ts, beside the released declarations in old/ and the present ones in new/.
import type * as New from './new/index.js';
import type * as NewTesting from './new/testing.js';
import type * as Old from './old/index.js';
import type * as OldTesting from './old/testing.js';

/** Later releases may add reasons and event types, so each word in a result counts as any string. */
export type Loose<T> = unknown extends T
  ? T
  : T extends string
    ? string
    : T extends Buffer | AbortSignal | ((...args: never[]) => unknown)
      ? T
      : { [Key in keyof T]: Loose<T[Key]> };
export type Fits<Narrow extends Wide, Wide> = Narrow;
/** What a program gives: the old is accepted, and no field has gone. */
export type Input<Was extends Is, Is extends Record<never, never>> = keyof Was extends keyof Is ? 'kept' : 'lost';
/** What a program gets: it holds all that it did. */
export type Output<Was, Is extends Loose<Was>> = keyof Was extends keyof Is ? 'kept' : 'lost';

type Operation =
  'diff' | 'exec' | 'fetch' | 'finish' | 'log' | 'now' | 'prune' | 'push' | 'restore' | 'status' | 'undo';
type Pure = 'applyRetention' | 'createExecutor' | 'isRepository' | 'validateConfig';
export type Arguments<Module, Names extends keyof Module> = {
  [Name in Names]: Module[Name] extends (...args: infer All) => unknown
    ? All
    : Module[Name] extends new (
          ...args: infer All
        ) => unknown
      ? All
      : never;
};
export type Results<Module, Names extends keyof Module> = {
  [Name in Names]: Module[Name] extends (...args: never[]) => infer Result ? Awaited<Result> : never;
};
type Class = 'CommandError' | 'Gitbak' | 'GitbakError' | 'NonInteractiveInteractor' | 'TerminalInteractor';
type Methods = 'run' | 'runSingleIteration' | 'summary' | 'printSummary';
type Events<Event extends { type: string }> = { [Each in Event as Each['type']]: Each };

export type Calls = [
  Fits<Arguments<typeof Old, Operation | Pure | Class>, Arguments<typeof New, Operation | Pure | Class>>,
  Fits<Results<typeof New, Operation | Pure>, Loose<Results<typeof Old, Operation | Pure>>>,
  Fits<Arguments<Old.Gitbak, Methods>, Arguments<New.Gitbak, Methods>>,
  Fits<Results<New.Gitbak, Methods>, Loose<Results<Old.Gitbak, Methods>>>,
  Fits<keyof Old.Gitbak, keyof New.Gitbak>,
  Fits<Arguments<typeof OldTesting, keyof typeof OldTesting>, Arguments<typeof NewTesting, keyof typeof OldTesting>>,
  Fits<OldTesting.ScriptHandler, NewTesting.ScriptHandler>,
  Fits<OldTesting.ScriptedReply, NewTesting.ScriptedReply>,
];

export type Words = [
  Fits<Old.CheckpointReason, New.CheckpointReason>,
  Fits<Old.ErrorKind, New.ErrorKind>,
  Fits<Old.GitbakEventType, New.GitbakEventType>,
  Fits<Old.KeepReason, New.KeepReason>,
  Fits<Old.Mode, New.Mode>,
  Fits<Old.SkipReason, New.SkipReason>,
];

export type Shapes = Fits<
  [
    Input<Old.Checkpoint, New.Checkpoint>,
    Input<Old.Clock, New.Clock>,
    Input<Old.CommandExecutor, New.CommandExecutor>,
    Input<Old.CommandRequest, New.CommandRequest>,
    Input<Old.CommandResult, New.CommandResult>,
    Input<Old.DiffOptions, New.DiffOptions>,
    Input<Old.ExecOptions, New.ExecOptions>,
    Input<Old.FinishOptions, New.FinishOptions>,
    Input<Old.GitbakConfig, New.GitbakConfig>,
    Input<Old.GitbakDependencies, New.GitbakDependencies>,
    Input<Old.Logger, New.Logger>,
    Input<Old.LogOptions, New.LogOptions>,
    Input<Old.NowOptions, New.NowOptions>,
    Input<Old.PruneOptions, New.PruneOptions>,
    Input<Old.PushOptions, New.PushOptions>,
    Input<Old.RemoteOptions, New.RemoteOptions>,
    Input<Old.RepoOptions, New.RepoOptions>,
    Input<Old.RestoreOptions, New.RestoreOptions>,
    Input<Old.RetentionRules, New.RetentionRules>,
    Input<Old.UndoOptions, New.UndoOptions>,
    Input<Old.UserInteractor, New.UserInteractor>,
    Output<Events<Old.GitbakEvent>, Events<New.GitbakEvent>>,
    Output<Old.Aside, New.Aside>,
    Output<Old.CommandError, New.CommandError>,
    Output<Old.DiffResult, New.DiffResult>,
    Output<Old.ExecResult, New.ExecResult>,
    Output<Old.FetchResult, New.FetchResult>,
    Output<Old.FileChange, New.FileChange>,
    Output<Old.FinishResult, New.FinishResult>,
    Output<Old.IterationResult, New.IterationResult>,
    Output<Old.LogEntry, New.LogEntry>,
    Output<Old.PruneResult, New.PruneResult>,
    Output<Old.PushResult, New.PushResult>,
    Output<Old.RestoreResult, New.RestoreResult>,
    Output<Old.Skipped, New.Skipped>,
    Output<Old.Status, New.Status>,
    Output<Old.Summary, New.Summary>,
    Output<Old.Verdict, New.Verdict>,
    Output<OldTesting.RecordedCall, NewTesting.RecordedCall>,
  ],
  'kept'[]
>;
