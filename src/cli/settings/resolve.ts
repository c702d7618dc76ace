import { existsSync } from 'node:fs';
import type { GitConfig } from '../../git/config.js';
import { CHECKS, type GitbakConfig } from '../../session/config.js';
import { usageError } from '../../support/errors.js';
import { quoted } from '../../support/text.js';
import { type CommandSpec, configKeyOf, type Flag, type Values, variableOf } from './table.js';

/** From the strongest to the weakest. */
const SOURCES = ['flag', 'variable', 'legacy', 'config'] as const;
export type Source = (typeof SOURCES)[number];

export interface Resolved {
  /** Only what was given somewhere. */
  values: Partial<Values>;
  sources: Partial<Record<keyof Values, Source>>;
}

/** Takes each flag's value from the strongest source that has one. */
export function resolveSettings(
  { flags, ignoresLegacy }: Pick<CommandSpec, 'flags' | 'ignoresLegacy'>,
  given: ReadonlyMap<string, string[]>,
  env: NodeJS.ProcessEnv,
  config?: GitConfig,
): Resolved {
  const resolved: Resolved = { values: {}, sources: {} };
  for (const flag of flags) {
    for (const { source, where, texts } of offersFor(flag, given, env, config)) {
      if (texts.length === 0 || (source === 'legacy' && ignoresLegacy)) continue;
      const { value, problem } = parse(flag, texts, source);
      // Ignore a bad value in one of the Go tool's variables: other tools use the same names, as in DEBUG=express:*.
      if (source === 'legacy' && (problem || (flag.key === 'repoPath' && !existsSync(String(value))))) continue;
      if (problem) {
        throw usageError(
          `${where} ${problem}, but is ${quoted((texts.at(-1) ?? '').slice(0, 80))}`,
          source === 'flag' ? 'correct it, or leave it out' : `correct it, or override it with --${flag.name}`,
        );
      }
      Object.assign(resolved.values, { [flag.key]: value });
      resolved.sources[flag.key] = source;
      break;
    }
  }
  return resolved;
}

/** Shadow mode and the branch settings exclude each other: the stronger source wins. */
export function isShadow({ values, sources }: Resolved, byDefault: boolean): boolean {
  const rank = (source: Source | undefined): number => (source ? SOURCES.indexOf(source) : SOURCES.length);
  const branchRank = Math.min(
    rank(sources.branchName),
    rank(values.createBranch === false ? sources.createBranch : undefined),
  );
  if (values.shadow && sources.shadow === 'flag' && branchRank === 0) {
    throw usageError(
      '--shadow never touches a branch, so it cannot go with --branch or --no-branch',
      'leave one of them out',
    );
  }
  const wish = Math.min(branchRank, rank(values.continueSession ? sources.continueSession : undefined));
  return values.shadow === undefined ? byDefault && wish > 0 : values.shadow && rank(sources.shadow) <= wish;
}

function offersFor(
  flag: Flag,
  given: ReadonlyMap<string, string[]>,
  env: NodeJS.ProcessEnv,
  config: GitConfig | undefined,
): { source: Source; where: string; texts: string[] }[] {
  const fromFlag = { source: 'flag', where: `--${flag.name}`, texts: given.get(flag.name) ?? [] } as const;
  if (flag.default === undefined) return [fromFlag];
  const variable = (name: string | undefined): string[] => {
    const value = (name && env[name]) || '';
    return (flag.type.isList ? value.split(/[,\n]/) : [value]).filter(Boolean);
  };
  const key = configKeyOf(flag);
  return [
    fromFlag,
    { source: 'variable', where: variableOf(flag), texts: variable(variableOf(flag)) },
    { source: 'legacy', where: flag.legacy ?? '', texts: variable(flag.legacy) },
    { source: 'config', where: `git config ${key}`, texts: (key && config?.all(key.toLowerCase())) || [] },
  ];
}

function parse(flag: Flag, texts: string[], source: Source): { value?: unknown; problem?: string } {
  const parsed = flag.type.isList ? texts : flag.type.parse(texts.at(-1) ?? '');
  if (parsed === undefined) return { problem: `must be ${flag.type.expects}` };
  const value = flag.isNegated && source !== 'legacy' ? !parsed : parsed;
  return { value, problem: CHECKS[flag.key as keyof GitbakConfig]?.(value) };
}
