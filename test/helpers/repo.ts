import { execFileSync, spawnSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import {
  chmodSync,
  cpSync,
  existsSync,
  lstatSync,
  mkdirSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  readlinkSync,
  rmSync,
  writeFileSync,
} from 'node:fs';
import { dirname, join } from 'node:path';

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
    if (!script) return '';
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

  /** Whether a checkpoint holds a file with exactly this content. */
  holds(text) {
    const oid = execFileSync('git', ['hash-object', '--stdin'], { cwd: this.root, input: text, encoding: 'utf8' });
    return this.git('rev-list', '--objects', '--glob=refs/gitbak').includes(oid.trimEnd());
  }

  get gitDir() {
    return this.has('.git/HEAD') ? this.path('.git') : this.git('rev-parse', '--absolute-git-dir');
  }

  /** The oracle: the tree that `git add -A` would record, less the skipped paths. */
  wouldAdd(skipped = []) {
    const [index, oracle] = ['index', 'oracle'].map((name) => join(this.gitDir, name));
    rmSync(oracle, { force: true });
    if (existsSync(index)) cpSync(index, oracle, { preserveTimestamps: true });
    const options = {
      cwd: this.root,
      encoding: 'utf8',
      stdio: 'pipe',
      env: { ...process.env, GIT_INDEX_FILE: oracle },
    };
    const git = (...args) =>
      execFileSync('git', ['-c', 'core.hooksPath=/dev/null', '-c', 'core.safecrlf=false', ...args], options);
    git('add', '-A', '--', '.', ...skipped.map((path) => `:(exclude,literal)${path}`));
    return git('write-tree').trimEnd();
  }

  /** All that is the user's: HEAD, branches, the index, a paused operation, and the files. */
  userState() {
    const paused = readdirSync(this.gitDir).filter((name) => PAUSED.test(name));
    const refs = this.git('for-each-ref', '--format=%(HEAD) %(objectname) %(refname)', 'refs/heads', 'refs/stash');
    const head = /^\*/m.test(refs) ? '' : this.sh('git symbolic-ref -q HEAD || git rev-parse HEAD');
    return [head, refs, this.git('ls-files', '-s'), ...paused, this.disk()].join('\n');
  }

  /** Each file's name, kind, permissions and content. */
  disk() {
    const describe = (path) => {
      const file = Buffer.concat([Buffer.from(`${this.root}/`), Buffer.from(path, 'latin1')]);
      const stats = lstatSync(file);
      if (stats.isSymbolicLink() && path !== '.') return [`${path} -> ${readlinkSync(file)}`];
      if (stats.isFile())
        return [`${path} ${stats.mode} ${createHash('sha1').update(readFileSync(file)).digest('hex')}`];
      const inside = stats.isDirectory() ? readdirSync(file, 'latin1').map((name) => `${path}/${name}`) : [];
      return inside.filter((each) => each !== './.git').flatMap(describe);
    };
    return describe('.').sort().join('\n');
  }

  /** Anything that `git fsck` has to say, apart from unreferenced objects. */
  fsck(env = process.env) {
    const args = ['fsck', '--strict', '--no-dangling', '--no-progress'];
    const { stdout, stderr } = spawnSync('git', args, { cwd: this.root, encoding: 'utf8', env });
    const said = `${stdout}${stderr}`.replace(/^(notice|hint):.*\n/gm, '').trimEnd();
    // After `git rm -r --cached .; git switch main`, git's own empty index names the empty tree, which it never stores.
    const mayBeOfIndex = said === `missing tree ${EMPTY_TREE}` && !env.GIT_INDEX_FILE && !this.git('ls-files');
    return mayBeOfIndex ? this.fsck({ ...env, GIT_INDEX_FILE: join(this.gitDir, 'no-index') }) : said;
  }

  /** A repository of its own, in the same state. */
  copy() {
    const copy = new Repo(folder());
    // After a commit, a newer git holds this lock in the background, so it may vanish in mid-copy.
    const filter = (path) => !path.endsWith('maintenance.lock');
    cpSync(this.root, copy.root, { recursive: true, preserveTimestamps: true, verbatimSymlinks: true, filter });
    return copy;
  }
}

const EMPTY_TREE = '4b825dc642cb6eb9a060e54bf8d69288fbee4904';
const PAUSED = /^([A-Z_]+_HEAD|rebase-.*|sequencer|BISECT_LOG|index.lock)$/;

export function emptyRepo(...flags) {
  const repo = new Repo(folder());
  repo.git('init', '-q', ...flags);
  return repo;
}

/** One committed file, `f`, on `main`. */
export function makeRepo(...flags) {
  const repo = flags.length > 0 ? emptyRepo(...flags) : new Repo(process.env.TEST_TEMPLATE).copy();
  if (flags.length > 0) repo.sh('echo one > f; git add f; git commit -qm start');
  else {
    // As in a repository that was just made: the file is new, and the index has its times.
    repo.write('f', 'one\n');
    repo.git('update-index', '--refresh');
  }
  return repo;
}
