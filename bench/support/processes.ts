import { type ChildProcess, execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';

function projectAbove(folder: string): string {
  return existsSync(join(folder, 'package.json')) ? folder : projectAbove(dirname(folder));
}

export const ROOT = projectAbove(dirname(fileURLToPath(import.meta.url)));

const children = new Set<ChildProcess>();
process.on('exit', () => {
  for (const child of children) child.kill('SIGKILL');
});

export function programPath(name: string): string {
  return join(ROOT, 'bench/build', `${name}.js`);
}

export function temporaryFolder(): string {
  const folder = mkdtempSync(join(tmpdir(), 'ims-ue-bench-'));
  process.on('exit', () => rmSync(folder, { recursive: true, force: true }));
  return folder;
}

export function ip(words: string): string {
  return execFileSync('ip', words.split(' '), { encoding: 'utf8', maxBuffer: 2 ** 28 });
}

/** A child that ends with this process at the latest. */
export function start(command: string, args: string[], { ipc = false } = {}): ChildProcess {
  const child = spawn(command, args, { stdio: ['pipe', 'pipe', 'inherit', ...(ipc ? ['ipc' as const] : [])] });
  children.add(child);
  child.on('exit', () => children.delete(child));
  return child;
}

/** Rejects if the child exits first. */
async function firstOf(child: ChildProcess, wanted: (signal: AbortSignal) => Promise<unknown[]>): Promise<unknown> {
  const over = new AbortController();
  const failure = once(child, 'close', { signal: over.signal }).then(([status]) => {
    throw new Error(`${child.spawnargs.join(' ')} exited with status ${status}`);
  });
  const [value] = await Promise.race([wanted(over.signal), failure]).finally(() => over.abort());
  return value;
}

export async function nextOutput(child: ChildProcess): Promise<string> {
  return String(await firstOf(child, (signal) => once(child.stdout ?? child, 'data', { signal })));
}

export async function nextMessage<T>(child: ChildProcess): Promise<T> {
  return (await firstOf(child, (signal) => once(child, 'message', { signal }))) as T;
}
