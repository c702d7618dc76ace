// Small things that every view uses.

import type { ComponentChildren, JSX } from 'preact';
import { useContext, useEffect, useRef } from 'preact/hooks';
import { aimedAt } from '../../support/hints.js';
import type { FileChange, Warning } from '../protocol.js';
import { Project } from './context.js';
import { totalOf, visible } from './format.js';

export function Counts({ files }: { files: readonly FileChange[] }): JSX.Element {
  const { added, removed } = totalOf(files);
  return (
    <span class="counts">
      {added > 0 && <span class="added">+{added}</span>} {removed > 0 && <span class="removed">−{removed}</span>}
    </span>
  );
}

/** If the path does not fit, its folders are cut short, and the file's name stays. */
export function Path({ path }: { path: string }): JSX.Element {
  const [, folders, name] = /^(.*\/(?=.))?(.*)$/s.exec(visible(path)) ?? [];
  return (
    <span class="path" title={visible(path)}>
      <span>{folders}</span>
      <span>{name}</span>
    </span>
  );
}

/** A sentence of gitbak's. A command at its end is set as code, and works from any folder. */
export function Prose({ text }: { text: string }): JSX.Element {
  const { word } = useContext(Project);
  const sentence = visible(word ? aimedAt(word, text) : text).replace(/^(?!git)[a-z]/, (letter) =>
    letter.toUpperCase(),
  );
  const [, words = sentence, command] = /^(.*?: )((?:gitbak|git|kill) (?!.*; ).*)$/.exec(sentence) ?? [];
  return (
    <>
      {words}
      {command && <code>{command}</code>}
    </>
  );
}

export function Problem({ problem, isError }: { problem: Warning; isError?: boolean }): JSX.Element {
  return (
    <p class={isError ? 'notice failing' : 'notice warning'} role={isError ? 'alert' : undefined}>
      <Prose text={problem.message} />
      {problem.hint && (
        <small>
          <Prose text={problem.hint} />
        </small>
      )}
    </p>
  );
}

export function Empty({ children }: { children: ComponentChildren }): JSX.Element {
  return <p class="empty">{children}</p>;
}

export function Pending({ failure }: { failure?: Warning }): JSX.Element {
  return failure ? <Problem problem={failure} isError /> : <p class="empty loading">Loading…</p>;
}

interface SwitchProps<T> {
  label: string;
  value: T;
  options: [T, string][];
  onChange(value: T): void;
}

export function Switch<T>({ label, value, options, onChange }: SwitchProps<T>): JSX.Element {
  return (
    <fieldset class="switch" aria-label={label}>
      {options.map(([each, text]) => (
        <button key={text} type="button" aria-pressed={each === value} onClick={() => onChange(each)}>
          {text}
        </button>
      ))}
    </fieldset>
  );
}

export function Dialog({
  title,
  onClose,
  isBusy,
  children,
}: {
  title: string;
  onClose(): void;
  /** Escape then does nothing, since it could no longer cancel anything. */
  isBusy?: boolean;
  children: ComponentChildren;
}): JSX.Element {
  const dialog = useRef<HTMLDialogElement | null>(null);
  useEffect(() => {
    const opener = document.activeElement as HTMLElement | null;
    dialog.current?.showModal();
    return () => opener?.focus();
  }, []);
  // Close on Back, since the dialog would be about something that is no longer shown.
  useEffect(() => {
    const leave = (): void => dialog.current?.close();
    addEventListener('popstate', leave);
    return () => removeEventListener('popstate', leave);
  }, []);
  // A browser lets a page refuse only the first Escape, so a busy dialog opens itself again.
  const onClosed = (): void => (isBusy ? dialog.current?.showModal() : onClose());
  return (
    <dialog ref={dialog} aria-label={title} onClose={onClosed} onCancel={(event) => isBusy && event.preventDefault()}>
      <h2>{title}</h2>
      {children}
    </dialog>
  );
}
