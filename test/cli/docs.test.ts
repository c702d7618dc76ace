// Runs each gitbak command that the README, the docs and --help show, in a project that has what they name.
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { GUIDES } from '../../src/cli/settings/guides.js';
import { COMMANDS, VISIBLE_COMMANDS } from '../../src/cli/settings/table.js';
import { now } from '../../src/index.js';
import { playAgent } from '../helpers/agent.js';
import { gitbak, installPrograms, launch, stopBackgroundAfterTest } from '../helpers/command.js';
import { makeRepo, Repo } from '../helpers/repo.js';

const PAGES = ['README.md', ...readdirSync('docs').flatMap((name) => (name.endsWith('.md') ? `docs/${name}` : []))];
const read = (page) => readFileSync(page, 'utf8');

const STAND_INS = {
  'FROM..TO': '11..14',
  'PATH --drop': '~/work/gone --drop',
  'DEST --key FILE': '~/Sync/backup --key ~/gitbak.key',
  'PATH --to DIR': '~/work/gone --to ~/elsewhere',
  'PATH...': 'notes/keys.txt',
  PATH: 'notes/keys.txt',
  AGENT: 'true',
  CMD: 'npm test',
  DIR: '~/elsewhere',
  ID: 'shadow/12',
  REMOTE: 'backup',
};
// What must have happened first.
const SCENES = [
  [/^gitbak undo/, 'gitbak restore 12 --yes'],
  [/^gitbak (finish|--continue)/, 'git switch -qc work; gitbak start --no-branch; gitbak stop'],
  [/laptop-/, 'git update-ref refs/gitbak/laptop-1a2b3c4d@shadow/12 refs/gitbak/shadow/12'],
  [/~\/code/, 'git init -q ~/code/a; gitbak start --under ~/code'],
  [/^gitbak push$/, 'gitbak push backup'],
  [/work\/(api|site)/, 'git init -q ~/work/api; git init -q ~/work/site'],
  [
    /work\/gone/,
    'git init -q ~/work/gone; echo x > ~/work/gone/f; gitbak now --vault --repo ~/work/gone; rm -rf ~/work/gone',
  ],
  [/^gitbak backup(?! setup)|--from/, 'gitbak now --vault; gitbak backup setup ~/Sync/backup --key ~/gitbak.key --yes'],
];

function commandsIn(text) {
  const blocks = [...text.matchAll(/^```(?:sh|console)\n(.*?)^```/gms)].flatMap(([, block]) => block.split('\n'));
  const inline = [...text.replace(/^```.*?^```/gms, '').matchAll(/`([^`]+)`/g)].map(([, code]) => code);
  return [...blocks, ...inline].flatMap(
    (line) => /^(?:\$ )?(gitbak(?: .*?)?)(?: +#.*| \| source.*)?$/.exec(line)?.[1] ?? [],
  );
}

const LINES = [
  ...new Set([
    // The reference has only forms, and comes from the table.
    ...PAGES.filter((page) => !page.includes('reference')).flatMap((page) => commandsIn(read(page))),
    ...Object.values(GUIDES).flatMap(({ examples }) => examples.map((line) => `gitbak ${line}`)),
  ]),
];

/** 14 checkpoints over ten days, of which the 13th breaks the test, and then an agent's three turns. */
async function makeProject() {
  const repo = makeRepo();
  repo.script('migrate.sh', 'echo migrated');
  repo.sh('git add .; git commit -qm script');
  for (let number = 1; number <= 14; number++) {
    repo.write(`src/step${number}.ts`, `step ${number}\n`);
    if (number < 4)
      for (const name of ['src/a.ts', 'src/cart.ts', 'notes/keys.txt']) repo.write(name, `function total ${number}\n`);
    const time = Date.now() - (number < 11 ? 10 * 86_400_000 : 3_600_000) + number * 60_000;
    await now({ ...repo.options, label: number === 2 ? 'tests pass' : undefined, clock: { now: () => time } });
  }
  const agent = playAgent(repo);
  for (const number of [1, 2, 3]) {
    await agent.prompt(`Prompt ${number}`);
    await agent.tool(`touch turn${number}`);
  }
  await gitbak(repo, 'stop');
  return repo;
}

async function tryLine(project, line) {
  const repo = project.copy();
  const home = new Repo(`${repo.root}-home`);
  project.sh(
    `mkdir -p ${home.root}/.claude ${home.root}/work; cp ~/.gitconfig ${home.root}; git init -q --bare ${home.root}/backup`,
  );
  for (const name of ['origin', 'backup']) repo.git('remote', 'add', name, home.path('backup'));
  const filled = Object.entries(STAND_INS).reduce((text, [word, value]) => text.replace(` ${word}`, ` ${value}`), line);
  const spec = COMMANDS.find(({ name }) => name === filled.split(' ')[1]);
  // What a user would answer on a terminal.
  const answers = [
    spec?.flags.some(({ name }) => name === 'yes') && '--yes',
    filled === 'gitbak restore' && 'last',
    filled === 'gitbak finish' && '-m Done',
  ];
  const scene = SCENES.flatMap(([pattern, script]) => (pattern.test(filled) ? script : [])).join('\n');
  const env = { HOME: home.root, BROWSER: 'true' };
  const run = launch(repo, 'bash', ['-ec', `${scene}\nexec ${filled} ${answers.filter(Boolean).join(' ')}`], { env });
  run.child.stdin.on('error', () => {}).end('y\n'.repeat(20));
  run.sees('Press Ctrl+C').then(
    () => run.stop(),
    () => {},
  );
  const { code, stderr } = await run.exited;
  if (/start/.test(scene + filled)) await launch(repo, 'gitbak', ['stop', '--all'], { env }).exited;
  return code === 0 ? [] : `${line}: exit ${code}: ${stderr}`;
}

test('each command that is shown runs', { timeout: 600_000 }, async () => {
  const failing = '[ ! -e src/step13.ts ] || [ -e .git ]';
  installPrograms({ npm: failing, make: failing, systemctl: 'exit 0' });
  stopBackgroundAfterTest();
  const project = await makeProject();
  const failures = [];
  for (const line of LINES) failures.push(await tryLine(project, line));
  expect(LINES.length).toBeGreaterThan(80);
  expect(failures.flat()).toEqual([]);
});

test('each command has a guide in its help', () => {
  expect(Object.keys(GUIDES).sort()).toEqual(VISIBLE_COMMANDS.map(({ name }) => name).sort());
});

test('each link leads to a page, and to a heading in it', () => {
  const anchorOf = (heading) =>
    heading
      .toLowerCase()
      .replace(/[^\w -]/g, '')
      .trim()
      .replaceAll(' ', '-');
  const broken = PAGES.flatMap((page) =>
    [...read(page).matchAll(/\]\((?!https?:)([^)#]*)(?:#([^)]+))?\)/g)].flatMap(([link, path, anchor]) => {
      const target = path ? join(dirname(page), path) : page;
      const isSound =
        existsSync(target) &&
        (!anchor ||
          read(target)
            .match(/^#+ .*/gm)
            .map(anchorOf)
            .includes(anchor));
      return isSound ? [] : `${page}: ${link}`;
    }),
  );
  expect(broken).toEqual([]);
});
