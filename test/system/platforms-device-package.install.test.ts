// Installs the package as users do, with its dependencies from the registry.
import assert from 'node:assert/strict';
import { appendFileSync, cpSync, existsSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { pathToFileURL } from 'node:url';
import { publint } from 'publint';
import { formatMessage } from 'publint/utils';
import { ROOT, temporaryFolder } from '../support/fixtures.js';
import { attempt, MANIFEST, newProject, succeed, withoutCompilers } from '../support/package.js';

const ENTRY_POINTS = Object.keys(MANIFEST.exports)
  .filter((subpath) => subpath !== './package.json')
  .map((subpath) => join(MANIFEST.name, subpath));
const PREBUILDS = {
  x64: 'native/prebuilds/linux-x64/ims_ue.napi.glibc.node',
  arm64: 'native/prebuilds/linux-arm64/ims_ue.napi.glibc.node',
  arm: 'native/prebuilds/linux-arm/ims_ue.napi.glibc.armv7.node',
};
const CROSS_COMPILERS = ['aarch64-linux-gnu-g++', 'arm-linux-gnueabihf-g++'];
const API_CHECK = [process.execPath, join(ROOT, 'scripts/api-report.js'), '--check'];
const NODE_TYPES = `@types/node@${MANIFEST.devDependencies['@types/node']}`;

/** Without the addon the demo would pass too, in TLS, so the mechanism is what tells. */
async function checkDemo(project, env = {}) {
  const output = await succeed(project, ['npx', '--no', 'ims-ue', 'demo', '--json'], env);
  const events = output.trim().split('\n').map(JSON.parse);
  assert.equal(events.find(({ event }) => event === 'registered').mechanism, 'aka-ipsec');
  assert.equal(events.find(({ event }) => event === 'deregistered').confirmed, true);
}

/** The values that an entry point's committed report promises. */
function promisedBy(entry) {
  const report = readFileSync(join(ROOT, 'api-report.md'), 'utf8');
  return new RegExp(`^\\| ${entry} \\| (.*) \\|$`, 'm').exec(report)[1].match(/\w+/g) ?? [];
}

async function checkModules(project) {
  const promised = ENTRY_POINTS.map(promisedBy);
  assert(promised[0].includes('ImsClient'));
  for (const load of ['import', 'require']) {
    const script = `Promise.all(${JSON.stringify(ENTRY_POINTS)}.map((entry) => ${load}(entry)))
      .then((modules) => console.log(JSON.stringify(modules.map((module) => Object.keys(module).sort()))))`;
    assert.deepEqual(JSON.parse(await succeed(project, [process.execPath, '--eval', script])), promised, load);
  }
}

async function checkTypes(project, modes) {
  const source = [
    ...ENTRY_POINTS.map((entry, index) => `export * as entry${index} from '${entry}';`),
    "import { ImsClient, ServiceLink } from 'ims-ue';",
    "import { Sms } from 'ims-ue/sms';",
    'new Sms(new ImsClient({ expires: 600 }));',
    '// @ts-expect-error: only real types refuse this',
    "new ImsClient({ expires: 'soon' });",
    '// @ts-expect-error: a class that is exported as a type is no value',
    'console.log(ServiceLink);',
  ].join('\n');
  const tsc = [
    process.execPath,
    join(ROOT, 'node_modules/typescript/bin/tsc'),
    '--noEmit',
    '--strict',
    '--lib',
    'es2022',
  ];
  for (const [index, [module, resolution, ...files]] of modes.entries()) {
    for (const file of files) writeFileSync(join(project, file), source);
    const flags = ['--target', 'es2022', '--module', module, '--moduleResolution', resolution, '--esModuleInterop'];
    // The declarations themselves need checking only once.
    if (index > 0) flags.push('--skipLibCheck');
    await succeed(project, [...tsc, ...flags, ...files]);
  }
}
const NODE_16 = ['node16', 'node16', 'use.mts', 'use.cts'];

/** With what is not yet committed, so that this is tested too. */
async function copyOfWorkingTree(copy) {
  const files = await succeed(ROOT, ['git', 'ls-files', '-z', '--cached', '--others', '--exclude-standard']);
  for (const file of files.split('\0').filter((name) => name && existsSync(join(ROOT, name)))) {
    cpSync(join(ROOT, file), join(copy, file), { preserveTimestamps: true });
  }
  return copy;
}

async function fromTarball(t) {
  const folder = temporaryFolder(t);
  // Packing rebuilds dist/, which other tests are using.
  const tree = await copyOfWorkingTree(join(folder, 'tree'));
  cpSync(join(ROOT, 'node_modules'), join(tree, 'node_modules'), { recursive: true, verbatimSymlinks: true });
  const [packed] = JSON.parse(await succeed(tree, ['npm', 'pack', '--json', '--silent', '--pack-destination', folder]));
  const tarball = join(folder, packed.filename);
  const compilers = withoutCompilers(join(folder, 'no-compilers'));
  const project = await newProject(join(folder, 'project'), [tarball, NODE_TYPES], compilers.env);
  const installed = join(project, 'node_modules/ims-ue');

  await t.test('it carries three builds and the unit, and no binary is committed', async () => {
    const files = packed.files.map(({ path }) => path);
    assert.deepEqual(files.filter((path) => path.endsWith('.node')).sort(), Object.values(PREBUILDS).sort());
    assert(files.includes('platforms/linux/system/ims-ue.service'));
    assert.equal(await succeed(ROOT, ['git', 'ls-files', '*.node', '*.tgz', 'native/prebuilds']), '');
    t.diagnostic(`${packed.size} bytes packed, ${packed.unpackedSize} unpacked`);
  });

  await t.test('publint is clean', async () => {
    const pack = { tarball: new Uint8Array(readFileSync(tarball)).buffer };
    const { messages, pkg } = await publint({ pack, strict: true });
    assert.deepEqual(
      messages.map((message) => formatMessage(message, pkg)),
      [],
    );
  });

  await t.test('with no compiler, the demo runs over IPsec', async () => {
    await succeed(installed, ['npm', 'run', 'install'], compilers.env);
    await checkDemo(project, compilers.env);
    assert.equal(compilers.used(), '');
    assert(!existsSync(join(installed, 'native/build')));
  });

  await t.test('import and require give what the API report promises', () => checkModules(project));

  await t.test('the types resolve', () =>
    checkTypes(project, [NODE_16, ['esnext', 'bundler', 'use.ts'], ['commonjs', 'node10', 'use.ts']]),
  );

  await t.test('with install scripts off, it still works', async () => {
    const quiet = await newProject(join(folder, 'no-scripts'), ['--ignore-scripts', tarball], compilers.env);
    await checkDemo(quiet, compilers.env);
    await checkModules(quiet);
  });

  await t.test('a build that does not load makes the install script compile, and only warn if it cannot', async () => {
    const broken = join(folder, 'no-scripts/node_modules/ims-ue');
    writeFileSync(join(broken, PREBUILDS[process.arch]), 'for another C library');
    const { status, stderr } = await attempt(broken, ['npm', 'run', 'install'], compilers.env);
    assert.match(stderr, /addon did not build/);
    assert.equal(status, 0);
  });

  for (const [arch, debian, qemu] of [
    ['arm64', 'arm64', 'qemu-aarch64'],
    ['arm', 'armhf', 'qemu-arm'],
  ]) {
    await t.test(`under qemu-user, Debian's Node for ${debian} loads its build and calls it`, async (t) => {
      const tree = (await succeed(ROOT, ['bash', 'scripts/foreign-node', debian])).trim();
      const probe = join(ROOT, 'test/support/addon-probe.cjs');
      const { version, ...found } = JSON.parse(
        await succeed(installed, [qemu, '-L', tree, join(tree, 'usr/bin/node'), probe]),
      );
      assert.deepEqual(found, {
        arch,
        build: PREBUILDS[arch],
        received: 'ping',
        from: '127.0.0.1',
        refusal: 'EADDRINUSE',
      });
      t.diagnostic(`Node ${version}`);
    });
  }

  await t.test('the API report is current', () => succeed(ROOT, API_CHECK));

  await t.test('the API check fails on a new export, a changed member and a new entry point', async () => {
    const copy = join(folder, 'changed');
    for (const name of ['dist', 'api-report.md']) cpSync(join(ROOT, name), join(copy, name), { recursive: true });
    symlinkSync(join(ROOT, 'node_modules'), join(copy, 'node_modules'));
    const exports = { ...MANIFEST.exports, './again': MANIFEST.exports['./sip'] };
    writeFileSync(join(copy, 'package.json'), JSON.stringify({ ...MANIFEST, exports }));
    appendFileSync(join(copy, 'dist/sip.d.ts'), 'export declare const unannounced: 1;\n');
    const sms = join(copy, 'dist/sms.d.ts');
    writeFileSync(sms, readFileSync(sms, 'utf8').replace('capacity?:', 'capacity:'));
    const { status, stderr } = await attempt(copy, API_CHECK);
    for (const line of [/^\+.*unannounced/m, /^\+ +capacity:/m, /^\+\| ims-ue\/again/m]) assert.match(stderr, line);
    assert.equal(status, 1);
  });
}

async function fromGit(t) {
  const folder = temporaryFolder(t);
  const repository = await copyOfWorkingTree(join(folder, 'repository'));
  const git = ['git', '-c', 'user.name=Test', '-c', 'user.email=test@example.org', '-c', 'commit.gpgsign=false'];
  for (const step of [['init'], ['add', '.'], ['commit', '--message', 'All']])
    await succeed(repository, [...git, ...step]);

  const compilers = withoutCompilers(join(folder, 'no-cross-compilers'), CROSS_COMPILERS);
  const url = `git+${pathToFileURL(repository)}`;
  const project = await newProject(join(folder, 'project'), [url, NODE_TYPES], compilers.env);

  await t.test('it compiles the addon with no cross compiler, and the demo runs over IPsec', async () => {
    assert(existsSync(join(project, 'node_modules/ims-ue/native/build/Release/ims_ue.node')));
    assert.equal(compilers.used(), '');
    await checkDemo(project);
  });
  await t.test('import and require give what the API report promises', () => checkModules(project));
  await t.test('the types resolve', () => checkTypes(project, [NODE_16]));
}

test('installed outside the checkout', { concurrency: 2 }, (t) =>
  Promise.all([
    t.test('from npm pack', { concurrency: 1 }, fromTarball),
    t.test('from a git URL', { concurrency: 1 }, fromGit),
  ]),
);
