import { variableName } from '../platform/launch.js';

// Set inside a hook, or by a wrapper. Each would point git at another repository, or change what a path means.
const REDIRECTING = new Set([
  'GIT_ALTERNATE_OBJECT_DIRECTORIES',
  'GIT_ATTR_SOURCE',
  'GIT_COMMON_DIR',
  'GIT_CONFIG',
  'GIT_DIR',
  'GIT_GLOB_PATHSPECS',
  'GIT_GRAFT_FILE',
  'GIT_ICASE_PATHSPECS',
  'GIT_IMPLICIT_WORK_TREE',
  'GIT_INDEX_FILE',
  'GIT_INTERNAL_SUPER_PREFIX',
  'GIT_LITERAL_PATHSPECS',
  'GIT_NAMESPACE',
  'GIT_NOGLOB_PATHSPECS',
  'GIT_OBJECT_DIRECTORY',
  'GIT_PREFIX',
  'GIT_QUARANTINE_PATH',
  'GIT_REPLACE_REF_BASE',
  'GIT_SHALLOW_FILE',
  'GIT_WORK_TREE',
]);

/** The variables that a child process starts from. */
export type Environment = () => NodeJS.ProcessEnv;

export const ownEnvironment: Environment = () => process.env;

export function childEnvironment(
  environment: Environment,
  added: Readonly<Record<string, string>> = {},
): Record<string, string> {
  const inherited: Record<string, string> = {};
  for (const [spelling, value] of Object.entries(environment())) {
    const name = variableName(spelling);
    if (value !== undefined && !REDIRECTING.has(name)) inherited[name] = value;
  }
  return Object.assign(inherited, added);
}
