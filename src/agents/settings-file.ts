// Puts gitbak's hooks into the text of an agent's settings, and takes them out again.

import type { Node } from 'jsonc-parser';
import type { SettingsShape } from './agents.js';
import { type Agent, hookCommand } from './agents.js';
import { append, childAt, holdsComment, parseSettings, remove } from './json-edit.js';

export function withHooks(settings: string, name: string, { events }: Agent, { empty, entry }: SettingsShape): string {
  let text = settings;
  for (const [key, value] of Object.entries({ ...empty, hooks: {} })) {
    const root = rootOf(text);
    if (!childAt(root, key)) text = append(text, root, value, key);
  }
  const command = hookCommand(name);
  for (const [event, kind] of Object.entries(events)) {
    const item = entry(command, kind === 'before' || kind === 'after', event);
    const hooks = ofType(childAt(rootOf(text), 'hooks'), 'object', '"hooks"');
    const list = childAt(hooks, event);
    const old = list && commandOf(findOwn(ofType(list, 'array', `"${event}"`), name));
    if (!list) text = append(text, hooks, [item], event);
    else if (!old) text = append(text, list, item);
    // Update the command in place: Codex ties the approval of the user's other hooks to their positions in the list.
    else if (old.value !== command)
      text = text.slice(0, old.offset) + JSON.stringify(command) + text.slice(old.offset + old.length);
  }
  return text;
}

export function withoutHooks(settings: string, name: string): string {
  let text = settings;
  for (;;) {
    const hooks = childAt(rootOf(text), 'hooks');
    const lists = hooks?.type === 'object' ? (hooks.children ?? []).flatMap(({ children }) => children?.[1] ?? []) : [];
    let own = lists.map((list) => findOwn(list, name)).find(Boolean);
    if (!own) return text;
    // Also remove each group, list or object that held nothing but this hook.
    for (let outer = holderOf(own); outer?.parent && !holdsComment(text, outer); outer = holderOf(outer)) {
      if (outer.parent.type === 'property' && holdsComment(text, outer.parent)) break;
      const isGroup = outer.type === 'object' && outer.parent.type === 'array';
      if (!isGroup && outer.children?.length !== 1) break;
      own = outer;
    }
    text = remove(text, own);
  }
}

/** The hook itself, which for some agents lies in a group of the list. */
function findOwn(list: Node, name: string): Node | undefined {
  const hooks = (list.children ?? []).flatMap((item) => childAt(item, 'hooks')?.children ?? item);
  const own = new RegExp(`^(PATH="[^"]*" )?gitbak agent hook ${name}(; exit 0)?$`);
  return hooks.find((hook) => own.test(commandOf(hook)?.value));
}

function commandOf(hook: Node | undefined): Node | undefined {
  return childAt(hook, 'command') ?? childAt(hook, 'bash');
}

function holderOf(node: Node): Node | undefined {
  return node.parent?.type === 'property' ? node.parent.parent : node.parent;
}

function rootOf(text: string): Node {
  return ofType(parseSettings(text), 'object', 'its content');
}

function ofType(node: Node | undefined, type: 'object' | 'array', what: string): Node {
  if (node?.type === type) return node;
  throw new Error(`${what} is not a JSON ${type}`);
}
