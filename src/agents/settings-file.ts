// Puts gitbak's hooks into the text of an agent's settings, and takes them out again.

import { isDeepStrictEqual } from 'node:util';
import type { Node } from 'jsonc-parser';
import { parseJson } from '../support/text.js';
import { type Agent, hookCommand } from './agents.js';
import { append, childAt, holdsComment, parseSettings, remove } from './json-edit.js';

export function withHooks(settings: string, name: string, agent: Agent): string {
  let text = settings;
  for (const [key, value] of Object.entries({ ...agent.emptySettings, hooks: {} })) {
    const root = rootOf(text);
    if (!childAt(root, key)) text = append(text, root, value, key);
  }
  for (const [event, kind] of Object.entries(agent.events)) {
    const entry = agent.entry(hookCommand(name), kind === 'before' || kind === 'after');
    const hooks = ofType(childAt(rootOf(text), 'hooks'), 'object', '"hooks"');
    const list = childAt(hooks, event);
    if (!list) text = append(text, hooks, [entry], event);
    else if (!findOwn(ofType(list, 'array', `"${event}"`), name)) text = append(text, list, entry);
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
    // What was there only to hold it goes too.
    for (let outer = holderOf(own); outer?.parent && !holdsComment(text, outer); outer = holderOf(outer)) {
      if (outer.parent.type === 'property' && holdsComment(text, outer.parent)) break;
      const isGroup = outer.type === 'object' && outer.parent.type === 'array';
      if (!isGroup && outer.children?.length !== 1) break;
      own = outer;
    }
    text = remove(text, own);
  }
}

/** Whether nothing of the user's is in it. */
export function isAsNew(text: string, agent: Agent): boolean {
  return isDeepStrictEqual(parseJson(text), agent.emptySettings);
}

/** The hook itself, which for some agents lies in a group of the list. */
function findOwn(list: Node, name: string): Node | undefined {
  const hooks = (list.children ?? []).flatMap((item) => childAt(item, 'hooks')?.children ?? item);
  const commands = [hookCommand(name), hookCommand(name).split(';')[0]];
  return hooks.find((hook) => ['command', 'bash'].some((key) => commands.includes(childAt(hook, key)?.value)));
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
