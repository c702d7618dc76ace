// The command has its libraries bundled in, so it starts sooner and is smaller in memory. The library imports them.
import { execFileSync, spawnSync } from 'node:child_process';
import { mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import * as esbuild from 'esbuild';

// Bundles of their own, which the others load only when they need them.
const APART = /\/(picker|hook|short)\.js$|^(simple-git|age-encryption)$/;
// The commands that get a bundle without the others, since loading takes time for each byte, and a use of each.
const EVERYDAY = { now: 'now', status: 'status', log: 'log', restore: 'restore 1 file --yes' };

export async function build(root) {
  rmSync(join(root, 'dist'), { recursive: true, force: true });
  execFileSync(process.execPath, ['node_modules/typescript/bin/tsc'], { cwd: root, stdio: ['ignore', 2, 2] });
  const { version } = JSON.parse(readFileSync(join(root, 'package.json'), 'utf8'));
  const inputs = [];
  const bundle = async (entryPoints, options) => {
    const result = await esbuild.build({
      absWorkingDir: root,
      entryPoints,
      outdir: 'dist',
      bundle: true,
      platform: 'node',
      target: 'node20.19',
      // jsonc-parser's CommonJS build hides its imports from the bundler.
      alias: { 'jsonc-parser': 'jsonc-parser/lib/esm/main.js', '@noble/ciphers/chacha.js': './scripts/node-chacha.js' },
      minifyWhitespace: true,
      minifySyntax: true,
      metafile: true,
      define: { GITBAK_VERSION: JSON.stringify(version), GITBAK_EVERYDAY: JSON.stringify(Object.keys(EVERYDAY)) },
      ...options,
    });
    inputs.push(...Object.keys(result.metafile.inputs));
    return result;
  };
  const apart = {
    name: 'apart',
    setup: (plugin) =>
      plugin.onResolve({ filter: APART }, ({ path, kind }) =>
        kind === 'dynamic-import' ? { path: `./${APART.exec(path).findLast(Boolean)}.cjs`, external: true } : undefined,
      ),
  };
  const command = {
    format: 'cjs',
    outExtension: { '.js': '.cjs' },
    minifyIdentifiers: true,
    supported: { 'dynamic-import': false },
    plugins: [apart],
  };

  // The program is one file: loading dozens of chunks costs more time and memory than parsing what is not used.
  await bundle(
    {
      program: 'src/cli/program.ts',
      picker: 'src/cli/ask/picker.ts',
      hook: 'src/cli/hook.ts',
      short: 'src/cli/short.ts',
      'simple-git': 'simple-git',
      'age-encryption': 'age-encryption',
    },
    command,
  );
  for (const name of Object.keys(EVERYDAY))
    await bundle({ [name]: 'src/cli/program.ts' }, { ...command, plugins: [apart, onlyCommand(name)] });
  for (const name of ['program', ...Object.keys(EVERYDAY)]) prepareForLoader(join(root, `dist/${name}.cjs`));
  // The hooks' launcher names this folder.
  const banner = { js: 'const __dirname = import.meta.dirname;' };
  await bundle(
    { index: 'src/index.ts', testing: 'src/testing.ts' },
    { format: 'esm', splitting: true, banner, packages: 'external', alias: {} },
  );
  const page = { page: 'src/ui/page/main.tsx', index: 'src/ui/page/index.html' };
  const forBrowser = { platform: 'browser', target: 'es2022', outdir: 'dist/ui', loader: { '.html': 'copy' } };
  await bundle(page, forBrowser);
  await bundle({ page: 'src/ui/page/style.css' }, forBrowser);
  writeFileSync(join(root, 'dist/THIRD-PARTY-LICENSES.txt'), licences(root, inputs));
  await bundle({ load: 'src/cli/load.ts' }, command);
  compile(join(root, 'dist'));
  // Last, because its time tells whether the build is whole and current.
  await bundle({ cli: 'src/cli/main.ts' }, command);
}

function onlyCommand(name) {
  const isOther = ({ path }) => (path === `./commands/${name}.js` ? undefined : { external: true });
  return { name: 'one command', setup: (plugin) => plugin.onResolve({ filter: /^\.\/commands\// }, isOther) };
}

/** As one function, in ASCII, so that each start need not copy it. esbuild leaves regular expressions unescaped. */
function prepareForLoader(path) {
  const escaped = (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`;
  const code = readFileSync(path, 'utf8').replace(/[\u0080-\uffff]/g, escaped);
  writeFileSync(path, `(function (require, module, __dirname) {${code}\n})`);
}

/** V8 compiles a function when it is first called, so this runs the everyday commands before it asks for what is compiled. */
function compile(dist) {
  const home = mkdtempSync(join(tmpdir(), 'gitbak-build-'));
  const options = {
    cwd: home,
    env: { PATH: process.env.PATH, HOME: home, XDG_DATA_HOME: home, GIT_CONFIG_NOSYSTEM: '1' },
    stdio: 'ignore',
  };
  // V8 rejects what was compiled under other flags, and a command that runs for long sets some.
  const script = `require('node:v8').setFlagsFromString = () => {};
    const [{ writeFileSync }, dist] = [require('node:fs'), process.argv[2]];
    const { loadProgram } = require(dist + '/load.cjs');
    const uses = ${JSON.stringify(EVERYDAY)};
    (async () => {
      for (const name of ['program', ...Object.keys(uses)]) {
        const { runProgram, compiled } = loadProgram(name);
        for (const line of name in uses ? [uses[name]] : ['now --vault', ...Object.values(uses)]) {
          writeFileSync('project/file', name + line);
          await runProgram([...line.split(' '), '--repo', 'project']);
        }
        writeFileSync(dist + '/' + name + '.cache', compiled());
      }
    })();`;
  spawnSync('git', ['init', 'project'], options);
  spawnSync('git', '-C project -c user.name=n -c user.email=e commit --allow-empty -m start'.split(' '), options);
  writeFileSync(join(home, 'compile.cjs'), script);
  // If this fails, as without git, the command is only slower.
  spawnSync(process.execPath, ['compile.cjs', dist], options);
  for (const path of [home, join(dist, 'load.cjs')]) rmSync(path, { recursive: true, force: true });
}

function licences(root, inputs) {
  const folders = new Set(inputs.flatMap((path) => /^.*node_modules\/(@[^/]+\/)?[^/]+/.exec(path)?.[0] ?? []));
  const notices = [...folders].sort().map((folder) => {
    const { name, version, license } = JSON.parse(readFileSync(join(root, folder, 'package.json'), 'utf8'));
    const file = readdirSync(join(root, folder)).find((entry) => /^licen[cs]e/i.test(entry));
    return `${name} ${version} (${license})\n\n${file ? readFileSync(join(root, folder, file), 'utf8') : ''}`;
  });
  return notices.join('\n-----\n\n');
}
