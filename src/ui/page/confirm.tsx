import type { JSX } from 'preact';
import { useContext, useEffect, useState } from 'preact/hooks';
import type { Action, Outcome, Preview, Warning } from '../protocol.js';
import { ask } from './api.js';
import { Project } from './context.js';
import { visible } from './format.js';
import { Dialog, Pending, Problem } from './parts.js';

export type Done = Extract<Outcome, { done: string }>;

const TITLES = { restore: 'Restore', revert: 'Revert', undo: 'Undo' };
const CHANGED: Warning = {
  message: 'The files changed since the preview, so nothing was done.',
  hint: 'this is the preview as it is now',
};

/** Shows what an action will do, and does it only if that is still so when the user agrees. */
export function Confirm({ action, onClose }: { action: Action; onClose(done?: Done): void }): JSX.Element {
  const { project, propose } = useContext(Project);
  const [{ preview, failure, isBusy, isAgain }, setState] = useState<{
    preview?: Preview;
    failure?: Warning;
    isBusy?: boolean;
    isAgain?: boolean;
  }>({});
  useEffect(() => {
    setState({});
    ask<Preview>('preview', { project }, action).then(
      (preview) => setState({ preview }),
      (failure: Warning) => setState({ failure }),
    );
  }, [project, action]);
  const agree = (agreed: Preview): void => {
    setState({ preview: agreed, isBusy: true });
    ask<Outcome>('apply', { project, fingerprint: agreed.fingerprint }, agreed.action).then(
      (outcome) => ('again' in outcome ? setState({ preview: outcome.again, isAgain: true }) : onClose(outcome)),
      (failure: Warning) => setState({ failure }),
    );
  };
  const isConflict = failure?.code === 'conflict';
  return (
    <Dialog isBusy={isBusy} title={TITLES[action.verb]} onClose={() => onClose()}>
      {isAgain && <Problem problem={CHANGED} isError />}
      {!preview && <Pending failure={failure && isConflict ? { message: failure.message } : failure} />}
      {/* biome-ignore lint/a11y/noNoninteractiveTabindex: so that the keyboard can scroll it */}
      {preview && preview.lines.length > 0 && <pre tabIndex={0}>{preview.lines.map(visible).join('\n')}</pre>}
      {preview?.warnings.map((warning) => (
        <Problem key={warning.message} problem={warning} />
      ))}
      <div class="bar">
        <span class="aside what">
          {preview && !preview.isEmpty && 'Your files are saved first, so you can undo this.'}
        </span>
        <button type="button" disabled={isBusy} onClick={() => onClose()}>
          {preview?.isEmpty || failure ? 'Close' : 'Cancel'}
        </button>
        {isConflict && (
          <button type="button" onClick={() => propose({ ...action, conflictMarkers: true })}>
            Use conflict markers
          </button>
        )}
        {preview && !preview.isEmpty && (
          <button type="button" class="primary" disabled={isBusy} onClick={() => agree(preview)}>
            {TITLES[action.verb]}
          </button>
        )}
      </div>
    </Dialog>
  );
}
