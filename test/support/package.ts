// The package as a user gets it, in a project outside the checkout.
import assert from 'node:assert/strict';
import { execFile } from 'node:child_process';
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { ROOT } from './fixtures.js';

export const MANIFEST = JSON.parse(readFileSync(join(ROOT, 'package.json'), 'utf8'));

/** Without what `npm run` adds, through which a project could lean on the checkout. */
const USER_ENVIRONMENT = {
  ...Object.fromEntries(
    Object.entries(process.env).filter(([name]) => !/^(npm_(package|lifecycle|config_local)_|NODE_TEST_)/.test(name)),
  ),
  PATH: process.env.PATH.split(delimiter)
    .filter((folder) => !folder.includes('node_modules'))
    .join(delimiter),
};

export function attempt(cwd, [command, ...args], env = {}) {
  const options = { cwd, env: { ...USER_ENVIRONMENT, ...env }, maxBuffer: 2 ** 26 };
  return new Promise((resolve) =>
    execFile(command, args, options, (error, stdout, stderr) =>
      resolve({ status: error?.code ?? error?.signal ?? 0, stdout, stderr }),
    ),
  );
}

export async function succeed(cwd, words, env = {}) {
  const { status, stdout, stderr } = await attempt(cwd, words, env);
  assert.equal(status, 0, `${words.join(' ')}\n${stdout}${stderr}`);
  return stdout;
}

export async function newProject(folder, installArguments, env = {}) {
  mkdirSync(folder);
  writeFileSync(join(folder, 'package.json'), '{ "private": true }');
  await succeed(folder, ['npm', 'install', '--no-audit', '--no-fund', '--prefer-offline', ...installArguments], env);
  return folder;
}

/** An environment in which each build tool fails, and leaves its name in `log`. */
export function withoutCompilers(folder, names = ['cc', 'c++', 'gcc', 'g++', 'make', 'python3', 'python']) {
  const log = join(folder, 'used');
  mkdirSync(folder);
  writeFileSync(log, '');
  for (const name of names)
    writeFileSync(join(folder, name), `#!/bin/sh\necho ${name} >>'${log}'\nexit 127\n`, { mode: 0o755 });
  return { env: { PATH: `${folder}${delimiter}${USER_ENVIRONMENT.PATH}` }, used: () => readFileSync(log, 'utf8') };
}
