import fc from 'fast-check';
import { IS_FULL } from './environment.js';

// `npm run test:long` raises these.
export const RUNS = Number(process.env.TEST_RUNS ?? (IS_FULL ? 8 : 1));
export const SEED = Number(process.env.TEST_SEED ?? 20_300_115);

export const path = fc.constantFrom('f', 'g', 'd', 'd/x', 'd/y', 'd/e', 'd/e/z', 'out/o', 'd.txt', 'a b');
const branch = fc.constantFrom('main', 'side', 'work');
const place = (name) =>
  `p='${name}'; for up in "\${p%%/*}" "$(dirname "$p")"; do [ "$up" = . ] || { [ -d "$up" ] && [ ! -L "$up" ]; } || rm -f "$up"; done; mkdir -p "$(dirname "$p")"`;

// After a switch with an empty index, git commits the empty tree without storing it, and `git fsck` complains.
const STORE_EMPTY_TREE = '{ [ -n "$(git ls-tree HEAD)" ] || git hash-object -w -t tree /dev/null; }';

// Each step is a script. One that git refuses is a step too.
export const step = fc.oneof(
  { weight: 8, arbitrary: fc.constant('tick') },
  { weight: 1, arbitrary: fc.constant('wait') },
  {
    weight: 8,
    arbitrary: fc
      .tuple(path, fc.nat(3))
      .map(([name, text]) => `${place(name)}; { [ -f "$p" ] && [ ! -L "$p" ]; } || rm -rf "$p"; echo ${text} > "$p"`),
  },
  { weight: 2, arbitrary: fc.tuple(path, path).map(([from, to]) => `${place(to)}; mv -T '${from}' "$p"`) },
  { weight: 2, arbitrary: path.map((name) => `rm -r '${name}'`) },
  {
    weight: 1,
    arbitrary: fc
      .tuple(path, fc.constantFrom('u+x', 'a-x'))
      .map(([name, mode]) => `find '${name}' -type f -exec chmod ${mode} {} +`),
  },
  { weight: 1, arbitrary: path.map((name) => `${place(name)}; rm -rf "$p"; ln -s nowhere "$p"`) },
  { weight: 1, arbitrary: fc.constantFrom('out/', 'y', 'd/e', '').map((rule) => `echo '${rule}' > .gitignore`) },
  {
    weight: 3,
    arbitrary: fc
      .tuple(fc.constantFrom('add', 'add -f', 'rm -r --cached', 'reset --'), path)
      .map(([verb, name]) => `git ${verb} '${name}'`),
  },
  {
    weight: 2,
    arbitrary: fc.tuple(fc.constantFrom('switch', 'merge --no-edit'), branch).map((words) => `git ${words.join(' ')}`),
  },
  {
    weight: 4,
    arbitrary: fc
      .constantFrom(
        'commit -m mine',
        'commit -am mine',
        'stash',
        'stash pop',
        'merge --abort',
        'reset --hard',
        'reset HEAD~',
        'reset --soft HEAD~',
      )
      .map((words) => `git ${words}${words.startsWith('commit') ? ` && ${STORE_EMPTY_TREE}` : ''}`),
  },
);
