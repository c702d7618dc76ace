import { makeRepo } from './repo.js';

/** All that an undo must give back. */
export const wholeState = (repo) =>
  [
    repo.userState().replace(/^ORIG_HEAD\n|^AUTO_MERGE\n|^REBASE_HEAD\n/gm, ''),
    repo.git('for-each-ref', 'refs/heads', 'refs/tags', 'refs/remotes'),
    repo.git('stash', 'list', '--format=%H %gs'),
  ].join('\n');

export const WIPE =
  'git reflog expire --expire=now HEAD $(git for-each-ref --format="%(refname)" refs/heads); git gc -q --prune=now';

/** Three commits on `main`, a branch, a tag and three stash entries. */
export function makeProject() {
  const repo = makeRepo();
  repo.sh(`mkdir d; for n in 1 2 3 4 5 6; do echo file $n > d/$n; done; seq 30 > long; git add .; git commit -qm files
    git switch -qc spike; echo idea > idea; echo spike > f; git add .; git commit -qm idea; git switch -q main
    for name in g h; do echo $name > $name; echo $name >> f; git add .; git commit -qm "add $name"; done
    git tag -am note v1 HEAD~1
    for n in 1 2 3; do echo stashed $n > g; git stash -qm "try $n"; done`);
  return repo;
}

export const DIRTY =
  'echo staged > f; git add f; echo edited > f; echo mine > d/1; echo new > n; git add n; echo loose > u';
const IN_MERGE = 'git merge -q spike || true; echo settled > f';

/** What was there, the accident, and what gitbak calls it. */
export const ACCIDENTS = {
  'reset --hard': [DIRTY, 'git reset -q --hard HEAD~2', 'reset main: 2 commits and the edits to 3 files'],
  'reset --hard in place': ['echo edited > f', 'git reset -q --hard', 'reset main: the edits to 1 file'],
  'reset --mixed': [DIRTY, 'git reset -q HEAD~', 'reset main: 1 commit and what was staged in 1 file'],
  'reset --soft': [DIRTY, 'git reset -q --soft HEAD~', 'reset main: 1 commit'],
  'reset of a detached HEAD': [
    'git switch -q --detach; echo x > x; git add x; git commit -qm x',
    'git reset -q --hard HEAD~',
    'reset a detached HEAD: 1 commit',
  ],
  'checkout -- .': [DIRTY, 'git checkout -q -- .', 'discarded the edits to 2 files (d/1, f)'],
  'checkout of a staged file over a folder with its twin': [
    'echo same > e; git add e; rm e; mkdir e; echo same > e/x',
    'git checkout -q -- .',
    'deleted 1 untracked file (e/x)',
  ],
  'checkout of an older version': ['echo mine > f', 'git checkout -q HEAD~ -- f', 'discarded the edits to 1 file (f)'],
  'restore --staged': [DIRTY, 'git restore --staged f', 'discarded what was staged in 1 file (f)'],
  clean: [`${DIRTY}; mkdir e; echo deep > e/x`, 'git clean -qfd', 'deleted 2 untracked files (e/x, u)'],
  amend: ['echo more >> g; git add g; echo edited > h', 'git commit -q --amend -m other', 'amended main: 1 commit'],
  rebase: [
    'echo loose > u',
    'git rebase -q --onto HEAD~2 HEAD~ -X theirs',
    'rebased main: 2 commits (dropped, squashed or reworded: "add g")',
  ],
  'merge --abort': [IN_MERGE, 'git merge --abort', 'aborted a merge: the edits to 2 files'],
  'merge --abort, all resolved': [
    `${IN_MERGE}; git add f`,
    'git merge --abort',
    'aborted a merge: the edits to 2 files',
  ],
  'reset in a conflict of the stash': [
    'echo mine > g; git commit -qam g; git stash apply -q || true',
    'git reset -q --hard',
    'reset main: the edits to 1 file',
  ],
  'branch -D': [DIRTY, 'git branch -qD spike', 'deleted the branch spike: 1 commit'],
  'branch -f': ['', 'git branch -f spike main', 'rewrote the branch spike: 1 commit'],
  'tag -d': ['', 'git tag -d v1', 'deleted the tag v1'],
  'stash drop': ['', 'git stash drop -q stash@{1}', 'dropped the stash "On main: try 2"'],
  'stash clear, with an entry that was applied': [
    'git stash apply -q',
    'git stash clear',
    'dropped the stash "On main: try 3", "On main: try 2", "On main: try 1"',
  ],
  'stash clear': ['', 'git stash clear', 'dropped the stash "On main: try 3", "On main: try 2", "On main: try 1"'],
  'a history filter': [
    'git stash clear',
    'git fast-export --branches --tags --tag-of-filtered-object=rewrite -- f g h long | git fast-import --force --quiet; git reset -q --hard',
    'rewrote the branches main, spike and the tag v1: 4 commits',
  ],
  'rm -rf': [
    'echo mine > d/1',
    'rm -r d',
    'deleted 6 files, and with them the edits to 1 file (d/1, d/2, d/3 and 3 more)',
  ],
  'git rm -r': ['', 'git rm -qr d', 'deleted 6 files (d/1, d/2, d/3 and 3 more)'],
};
