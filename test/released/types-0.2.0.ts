// What 0.2.0 added to types.ts.
import type * as New from './new/index.js';
import type * as Old from './old/index.js';
import type { Arguments, Fits, Input, Loose, Output, Results } from './types.js';

type Operation =
  | 'bisect'
  | 'check'
  | 'forget'
  | 'installHooks'
  | 'rescue'
  | 'revert'
  | 'show'
  | 'showFile'
  | 'turns'
  | 'uninstallHooks';

export type Calls = [
  Fits<Arguments<typeof Old, Operation>, Arguments<typeof New, Operation>>,
  Fits<Results<typeof New, Operation>, Loose<Results<typeof Old, Operation>>>,
];

export type Shapes = Fits<
  [
    Input<Old.BisectOptions, New.BisectOptions>,
    Input<Old.CheckOptions, New.CheckOptions>,
    Input<Old.ForgetOptions, New.ForgetOptions>,
    Input<Old.HooksOptions, New.HooksOptions>,
    Input<Old.RescueOptions, New.RescueOptions>,
    Input<Old.RevertOptions, New.RevertOptions>,
    Input<Old.ShowOptions, New.ShowOptions>,
    Input<Old.ShowFileOptions, New.ShowFileOptions>,
    Input<Old.TurnsOptions, New.TurnsOptions>,
    Output<Old.BisectResult, New.BisectResult>,
    Output<Old.CheckResult, New.CheckResult>,
    Output<Old.ForgetResult, New.ForgetResult>,
    Output<Old.HooksResult, New.HooksResult>,
    Output<Old.Hunk, New.Hunk>,
    Output<Old.RescueResult, New.RescueResult>,
    Output<Old.RevertResult, New.RevertResult>,
    Output<Old.ShowResult, New.ShowResult>,
    Output<Old.TurnEntry, New.TurnEntry>,
    Output<Old.TurnSummary, New.TurnSummary>,
  ],
  'kept'[]
>;
