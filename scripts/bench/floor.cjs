// The least that a command could take. Usage: floor.cjs COMMAND FILE [CHANNEL]
// With no session, it loads the command, and starts the fewest git processes that could do the work, side by side where
// that can be. It works nothing out, and takes no lock. Beside a session, it loads nothing, and only waits for the answer.
const [name, file, channel] = process.argv.slice(2);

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
const open = () => all(git('rev-parse --show-toplevel --git-dir'), git('config --list'));
const listRefs = () => git('for-each-ref --format=%(objectname) refs/gitbak');
const readTree = () => git('cat-file --batch', 'HEAD^{tree}\n');
const scan = async () => {
  await git('status --porcelain=v2 --untracked-files=all');
  await git('-c core.fsync=objects update-index --add --stdin', `${file}\n`);
};
// The refs of the clone and of its vault give the next number.
const look = () => all(scan(), listRefs(), listRefs(), readTree(), git('var GIT_AUTHOR_IDENT'));
const save = async () => {
  require('node:crypto').createHash('sha1').update(require('node:zlib').deflateSync(file)).digest();
  for (const place of ['clone', 'vault']) await git(`-c core.fsync=committed update-ref refs/floor/${place} HEAD`);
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
    await git('diff-tree -r --stdin --raw --numstat', commits);
  },
  async restore() {
    await look();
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
