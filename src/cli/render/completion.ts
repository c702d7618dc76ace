import { pluck } from '../../support/lists.js';
import { type CommandSpec, type Flag, VISIBLE_COMMANDS } from '../settings/table.js';

const NAMES = pluck(VISIBLE_COMMANDS, 'name');
const VALUE_FLAGS = [
  ...new Set(VISIBLE_COMMANDS.flatMap(({ flags }) => flags.filter(({ type }) => type.name).flatMap(spellings))),
];

const TAKING_WHEN = VISIBLE_COMMANDS.filter(({ operands }) => /WHEN|FROM/.test(operands));

/** Each shell's script, made from the table of commands and flags. */
export const SCRIPTS: Record<string, () => string> = { bash, zsh, fish };

function bash(): string {
  const cases = VISIBLE_COMMANDS.map(
    ({ name, flags, choices = [] }) =>
      `    ${name}) flags='${flags.flatMap(spellings).join(' ')} --help'; operands='${choices.join(' ')}' ;;`,
  );
  return `_gitbak() {
  local current=\${COMP_WORDS[COMP_CWORD]} command= flags= operands= index word
  COMPREPLY=()
  for ((index = 1; index < COMP_CWORD; index++)); do
    word=\${COMP_WORDS[index]}
    case $word in
      --) return ;;
      ${VALUE_FLAGS.join('|')}) ((++index == COMP_CWORD)) && return ;;
      ${NAMES.join('|')}) command=\${command:-$word} ;;
    esac
  done
  case \${command:-run} in
${cases.join('\n')}
  esac
  [[ $command ]] || operands='${NAMES.join(' ')}'
  [[ $current == -* ]] && operands=$flags
  COMPREPLY=($(compgen -W "$operands" -- "$current"))
  case $command in
    ${pluck(TAKING_WHEN, 'name').join('|')})
      [[ $current == -* ]] && return
      # Read line by line and quoted, since a label is any text.
      while IFS= read -r word; do
        printf -v word %q "$word"
        [[ $word == "$current"* ]] && COMPREPLY+=("$word")
      done < <(gitbak whens 2>/dev/null)
      # Without a match, bash offers the files by itself.
      ((\${#COMPREPLY[@]})) && while IFS= read -r word; do COMPREPLY+=("$(printf %q "$word")"); done < <(compgen -f -- "$current")
      return 0 ;;
  esac
}
complete -o default -F _gitbak gitbak git-bak
# git's own completion calls this for \`git bak\`.
_git_bak() { _gitbak; }
`;
}

function zsh(): string {
  const quote = (text: string): string => `'${text.replaceAll("'", "'\\''")}'`;
  const option = ({ name, short, help, type }: Flag): string[] =>
    [`--${name}`, ...(short ? [`-${short}`] : [])].map((spelling) => {
      const action = { DIR: '_files -/', FILE: '_files' }[type.name ?? ''] ?? ' ';
      return quote(
        `${type.isList ? '*' : ''}${spelling}[${help.replace(/[[\]:]/g, '\\$&')}]${type.name ? `:${type.name}:${action}` : ''}`,
      );
    });
  const specs = (spec: CommandSpec): string => {
    const others = `*:argument:${TAKING_WHEN.includes(spec) ? '_gitbak_whens' : '_files'}`;
    return [...spec.flags.flatMap(option), quote(spec.choices ? `1:what:(${spec.choices.join(' ')})` : others)].join(
      ' ',
    );
  };
  return `#compdef gitbak git-bak
_gitbak_whens() {
  local -a whens=(\${(f)"$(gitbak whens 2>/dev/null)"})
  compadd -a whens
  _files
}
_gitbak() {
  local command=run
  if (( CURRENT == 2 )) && [[ $words[2] != -* ]]; then
    local -a commands=(${VISIBLE_COMMANDS.map(({ name, summary }) => quote(`${name}:${summary}`)).join(' ')})
    _describe command commands
    return
  fi
  if [[ $words[2] != -* ]]; then
    command=$words[2]
    shift words
    (( CURRENT-- ))
  fi
  case $command in
${VISIBLE_COMMANDS.map((spec) => `    ${spec.name}) _arguments -S ${specs(spec)} ;;`).join('\n')}
  esac
}
if [[ $funcstack[1] == _gitbak ]]; then _gitbak "$@"; else compdef _gitbak gitbak git-bak; fi
`;
}

function fish(): string {
  const quote = (text: string): string => `'${text.replace(/[\\']/g, '\\$&')}'`;
  const noCommand = `not __fish_seen_subcommand_from ${NAMES.join(' ')}`;
  const lines = VISIBLE_COMMANDS.flatMap(({ name, summary, flags, choices }) => {
    const seen = `__fish_seen_subcommand_from ${name}`;
    const when = `complete -c gitbak -n ${quote(name === 'run' ? `${seen}; or ${noCommand}` : seen)}`;
    return [
      `complete -c gitbak -n ${quote(noCommand)} -f -a ${name} -d ${quote(summary)}`,
      ...(choices ? [`${when} -f -a ${quote(choices.join(' '))}`] : []),
      ...(TAKING_WHEN.some((spec) => spec.name === name) ? [`${when} -a '(gitbak whens 2>/dev/null)'`] : []),
      ...flags.map(
        (flag) =>
          `${when} -l ${flag.name}${flag.short ? ` -s ${flag.short}` : ''}${flag.type.name ? ' -r' : ''} -d ${quote(flag.help)}`,
      ),
    ];
  });
  return `${lines.join('\n')}\ncomplete -c git-bak -w gitbak\n`;
}

function spellings({ name, short }: Flag): string[] {
  return short ? [`--${name}`, `-${short}`] : [`--${name}`];
}
