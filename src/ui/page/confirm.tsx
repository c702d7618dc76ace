import type { JSX } from 'preact';
import { useContext, useEffect, useState } from 'preact/hooks';
import type { Action, Done, Preview, Progress, Warning } from '../protocol.js';
import { ask, STOPPED, stream } from './api.js';
import { Project } from './context.js';
import { visible } from './format.js';
import { Dialog, Pending, Problem } from './parts.js';
import { PlanView } from './plan.js';

interface State {
  preview?: Preview;
  failure?: Warning;
  notice?: Warning;
  /** Set while the action is being carried out. */
  stage?: keyof typeof STAGES;
}

const TITLES = { restore: 'Restore', revert: 'Revert', undo: 'Undo', rescue: 'Rescue' };
const STAGES = { starting: 'Starting…', saving: 'Saving your files first…', writing: 'Changing the files…' };
const CHANGED: Warning = {
  message: 'The files changed since the preview, so nothing was done.',
  hint: 'this is the preview as it is now',
};
const UNKNOWN: Warning = {
  message: 'gitbak ui stopped before it told how this ended. It may be done, or partly done.',
  hint: 'to see which, and how to finish it or take it back, run: gitbak status',
};

/** Shows what an action will do, and carries it out only if the preview still holds when the user agrees. */
export function Confirm({ action, onClose }: { action: Action; onClose(done?: Done): void }): JSX.Element {
  const { project } = useContext(Project);
  const [{ preview, failure, notice, stage }, setState] = useState<State>({});
  const [leftOut, setLeftOut] = useState<ReadonlySet<string>>(new Set());
  useEffect(() => {
    let isLatest = true;
    setState({});
    ask<Preview>('preview', { project }, action).then(
      (preview) => isLatest && setState({ preview }),
      (failure: Warning) => isLatest && setState({ failure }),
    );
    return () => {
      isLatest = false;
    };
  }, [project, action]);
  const agree = async (agreed: Preview): Promise<void> => {
    setState({ preview: agreed, stage: 'starting' });
    const body = {
      ...agreed.action,
      leftOut: agreed.files.flatMap(({ path }, place) => (leftOut.has(path) ? place : [])),
    };
    try {
      for await (const news of stream<Progress>(
        'apply',
        { project, fingerprint: agreed.fingerprint },
        undefined,
        body,
      )) {
        if ('done' in news)
          return onClose(action.verb === 'undo' && !action.when ? { ...news, done: `Undone. ${news.done}` } : news);
        if ('again' in news) return setState({ preview: news.again, notice: CHANGED });
        setState({ preview: agreed, stage: news.stage });
      }
      setState({ notice: UNKNOWN });
    } catch (failure) {
      setState(failure === STOPPED ? { notice: UNKNOWN } : { failure: failure as Warning });
    }
  };
  const choose = (paths: string[], isChosen: boolean): void => {
    const others = new Set(leftOut);
    for (const path of paths) others[isChosen ? 'delete' : 'add'](path);
    // Where a file and a folder change places, leaving out the removal also leaves out the writes that need its place.
    const staying = new Set(
      preview?.files.flatMap(({ path, fate }) => (fate === 'remove' && others.has(path) ? path : [])),
    );
    const taken = new Set([...staying].flatMap(foldersOf));
    for (const { path } of preview?.files ?? [])
      if (taken.has(path) || foldersOf(path).some((folder) => staying.has(folder))) others.add(path);
    setLeftOut(others);
  };
  const canAgree = !!preview && !preview.isEmpty;
  const isAllLeftOut = !!preview?.isDivisible && preview.files.every(({ path }) => leftOut.has(path));
  return (
    <Dialog isBusy={!!stage} title={TITLES[action.verb]} onClose={() => onClose()}>
      {notice && <Problem problem={notice} />}
      {!preview && !notice && <Pending failure={failure} />}
      {preview && (
        // biome-ignore lint/a11y/noNoninteractiveTabindex: so that the keyboard can scroll it
        <fieldset class="plan" aria-label="Plan" tabIndex={0} disabled={!!stage}>
          <p>
            {visible(preview.heading)} {preview.isEmpty && !preview.conflict && 'That changes nothing.'}
          </p>
          <PlanView preview={preview} choice={preview.isDivisible ? { leftOut, choose } : undefined} />
        </fieldset>
      )}
      <div class="bar">
        <span class="aside wide" role="status">
          {stage && <progress aria-label="Progress" />}
          {stage
            ? ` ${STAGES[stage]} It cannot be cancelled now.`
            : canAgree && action.verb !== 'rescue' && 'Your files are saved first, so you can undo this.'}
        </span>
        <button type="button" disabled={!!stage} onClick={() => onClose()}>
          {canAgree || !(preview ?? failure ?? notice) ? 'Cancel' : 'Close'}
        </button>
        {canAgree && (
          <button type="button" class="primary" disabled={!!stage || isAllLeftOut} onClick={() => agree(preview)}>
            {TITLES[action.verb]}
          </button>
        )}
      </div>
    </Dialog>
  );
}

function foldersOf(path: string): string[] {
  return [...path.matchAll(/\//g)].map(({ index }) => path.slice(0, index));
}
