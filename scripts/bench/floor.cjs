// The least that a command could take. Usage: floor.cjs COMMAND FILE [CHANNEL]
// With no session, it loads the command, starts the fewest git processes that could do the work, side by side where
// that can be, and flushes what a checkpoint must. It works nothing out, and takes no lock. Beside a session, it loads
// nothing, and only waits for the answer.
const [name, file, channel] = process.argv.slice(2);

const fs = require('node:fs');

const REQUESTS = { now: { type: 'checkpoint', awaitsVault: true }, status: { type: 'survey' } };

const git = (line, input) =>
  new Promise((resolve) => {
    const env = {
      ...process.env,
      GIT_OPTIONAL_LOCKS: '0',
      ...(line.includes('update-index') && { GIT_INDEX_FILE: '.git/floor' }),
    };
    const stdio = [input ? 'pipe' : 'ignore', 'pipe', 'pipe'];
    const child = require('node:child_process').spawn('git', line.split(' '), { env, stdio });
    let output = '';
    child.stdout.on('data', (chunk) => {
      output += chunk;
    });
    child.on('close', () => resolve(output)).stdin?.end(input);
  });
const all = (...steps) => Promise.all(steps);
const open = () => all(git('--version'), git('rev-parse --show-toplevel --git-dir'), git('config --list'));
const listRefs = () => git('for-each-ref --format=%(objectname) refs/gitbak');
const readTree = () => git('cat-file --batch', 'HEAD^{tree}\n');
const listChanges = () =>
  fs.statSync('.git/index').size > 2 ** 20
    ? all(git('status --porcelain=v2 -uno'), git('ls-files --others --exclude-standard'))
    : git('status --porcelain=v2 --untracked-files=all');
const scan = async () => {
  await listChanges();
  await git('-c core.fsync=objects update-index --add --stdin', `${file}\n`);
};
// The refs of the clone and of its vault give the next number.
const look = () => all(scan(), listRefs(), listRefs(), readTree(), git('var GIT_AUTHOR_IDENT'));
const writeObject = async (name) => {
  const content = require('node:zlib').deflateSync(require('node:crypto').createHash('sha1').update(name).digest());
  const descriptor = fs.openSync(`.git/floor-${process.pid}-${name}`, 'w');
  fs.writeSync(descriptor, content);
  await new Promise((resolve) => fs.fsync(descriptor, resolve));
};
// gitbak passes over the refs that are named so.
const writeRef = (place) => git(`-c core.fsync=committed update-ref refs/worktree/${place}-${process.pid} HEAD`);
const save = async () => {
  // A tree for each folder above the file, and the commit.
  await all(...[...file.split('/'), 'commit'].map(writeObject));
  await writeRef('clone');
  // The vault gets whatever else is new in the clone.
  await all(listRefs(), listRefs());
  await writeRef('vault');
};

const LEAST = {
  async now() {
    await look();
    await save();
  },
  status: () => all(scan(), listRefs(), listRefs(), readTree()),
  async log() {
    const [refs] = await all(listRefs(), listRefs(), git('log --walk-reflogs HEAD'));
    const commits = `${refs.split('\n', 20).join('\n')}\n`;
    await git('cat-file --batch', commits);
    // Lines are counted only once it is known which files are too large for that.
    for (const format of ['--raw', '--numstat']) await git(`diff-tree -r --stdin ${format}`, commits);
  },
  async restore() {
    await look();
    await git('diff-tree -r HEAD HEAD');
    // Once for the preview, and again under the lock.
    await scan();
    await all(git(`checkout-index --force --prefix=.git/floor- ${file}`), git(`check-attr --all ${file}`));
    await save();
  },
};

if (channel) {
  const socket = require('node:net').createConnection(channel).resume();
  socket.write(`${JSON.stringify(REQUESTS[name])}\n`);
} else {
  // With a bad value, the command stops once it has read its flags.
  process.argv.splice(2, 3, name, '--json=bad');
  require('../../bin/gitbak.js');
  open()
    .then(LEAST[name])
    .then(() => process.exit(0));
}
