/**
 * Adds `--repo` or `-C` to the commands in a hint, so that they act on the work tree from any folder. `root` is quoted
 * for the shell.
 */
export function aimedAt(root: string, hint: string): string {
  // A quoted word is passed over: it is the user's text.
  return hint.replace(
    /(?<= )(?:'[^']*'(?:\\''[^']*')*|\$'(?:\\.|[^'\\])*')|(?<=^ *|: |&& )(gitbak|git)(?= (?!--repo )|$)/g,
    (text, program?: string) => (program ? `${program} ${program === 'git' ? '-C' : '--repo'} ${root}` : text),
  );
}
