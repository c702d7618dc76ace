import { execFileSync, spawnSync } from 'node:child_process';
import { chmodSync, existsSync, mkdirSync, mkdtempSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';

/** Tests that drive a program which is not installed are skipped. `.ci/run` installs them all. */
export const lacks = (program) => spawnSync('sh', ['-c', `command -v ${program}`]).status !== 0;

export const folder = () => mkdtempSync(join(process.env.TMPDIR, 'r'));

export class Repo {
  constructor(readonly root: string) {}

  get options() {
    return { repoPath: this.root };
  }

  path(name) {
    return join(this.root, name);
  }

  git(...args) {
    return execFileSync('git', args, { cwd: this.root, encoding: 'utf8', stdio: 'pipe', maxBuffer: 2 ** 28 }).trimEnd();
  }

  /** Runs a script that must succeed. */
  sh(script) {
    return execFileSync('bash', ['-ec', script], { cwd: this.root, encoding: 'utf8', stdio: 'pipe' }).trimEnd();
  }

  succeeds(script) {
    return spawnSync('bash', ['-ec', script], { cwd: this.root }).status === 0;
  }

  write(name, content) {
    mkdirSync(dirname(this.path(name)), { recursive: true });
    writeFileSync(this.path(name), content);
  }

  script(name, body) {
    this.write(name, `#!/bin/sh\n${body}\n`);
    chmodSync(this.path(name), 0o755);
  }

  read(name) {
    return readFileSync(this.path(name), 'utf8');
  }

  has(name) {
    return existsSync(this.path(name));
  }

  show(revision, name) {
    return this.git('show', `${revision}:${name}`);
  }

  files(revision) {
    return this.git('ls-tree', '-rz', '--name-only', revision).split('\0').filter(Boolean);
  }

  ids() {
    const refs = this.git('for-each-ref', '--sort=version:refname', '--format=%(refname:lstrip=2)', 'refs/gitbak');
    return refs.split('\n').filter(Boolean);
  }

  /** The oracle: the tree that `git add -A` would record, less the skipped paths. */
  wouldAdd(skipped = []) {
    const excludes = skipped.map((path) => `':(exclude,literal)${path}'`).join(' ');
    return this.sh(`
      index=$(git rev-parse --git-path index); export GIT_INDEX_FILE="$(git rev-parse --absolute-git-dir)/oracle"
      rm -f "$GIT_INDEX_FILE"; [ ! -f "$index" ] || cp -p "$index" "$GIT_INDEX_FILE"
      git -c core.hooksPath=/dev/null -c core.safecrlf=false add -A -- . ${excludes}
      git -c core.hooksPath=/dev/null write-tree`);
  }

  /** All that is the user's: HEAD, branches, the index, a paused operation, and the files. */
  userState() {
    return this.sh(`
      git symbolic-ref -q HEAD || git rev-parse HEAD; git for-each-ref refs/heads refs/stash; git ls-files -s
      ls "$(git rev-parse --git-dir)" | grep -E '^([A-Z_]+_HEAD|rebase-.*|sequencer|BISECT_LOG|index.lock)$' || true
      ${LIST_FILES}`);
  }

  /** Each file's name, kind, permissions and content. */
  disk() {
    return this.sh(LIST_FILES);
  }

  /** Anything that `git fsck` has to say, apart from unreferenced objects. */
  fsck() {
    return this.sh('git fsck --strict --no-dangling --no-progress 2>&1 | grep -v "^notice:" || true');
  }
}

const LIST_FILES = `find . -path ./.git -prune -o -type l -printf '%p -> %l\\n' -o -type f -printf '%p %m\\n' -exec cksum {} + | sort`;

export function emptyRepo(...flags) {
  const repo = new Repo(folder());
  repo.git('init', '-q', ...flags);
  return repo;
}

/** One committed file, `f`, on `main`. */
export function makeRepo(...flags) {
  const repo = emptyRepo(...flags);
  repo.sh('echo one > f; git add f; git commit -qm start');
  return repo;
}
