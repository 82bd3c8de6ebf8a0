import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

export const ROOT = fileURLToPath(new URL('../..', import.meta.url));

/** The keys are those of TS 35.208 test set 1. */
export const SUBSCRIBER = {
  imsi: '001010000000042',
  k: '465b5ce8b199b49faa5f0a2ee238a6bc',
  opc: 'cd63cb71954a9f4e48a5994e37a02baf',
  mncLength: 2,
} as const;
export const ACCOUNT = { impu: 'sip:alice@example.org', password: 'correct hörse' } as const;
export const OP = 'cdc202d5123e20f62b6d676ac72cb318';
export const IMSI = SUBSCRIBER.imsi;
export const DOMAIN = 'ims.mnc001.mcc001.3gppnetwork.org';
export const IMPI = `${IMSI}@${DOMAIN}`;
export const IDENTITIES = [`sip:+15550000042@${DOMAIN}`, 'tel:+15550000042'];
export const ECHO = '+15555550101';

export const hex = (text) => Buffer.from(text, 'hex');

export function temporaryFolder(t) {
  const folder = mkdtempSync(join(tmpdir(), 'ims-ue-test-'));
  t.after(() => rmSync(folder, { recursive: true, force: true }));
  return folder;
}

/** Keeps every event of a client, in order. */
export function record(client) {
  const events = [];
  const names = [
    'state',
    'registered',
    'refreshed',
    'updated',
    'deregistered',
    'retrying',
    'failed',
    'notice',
    'security',
    'sip',
  ];
  for (const name of names) client.on(name, (details) => events.push({ name, ...details }));
  return (name) => events.filter((event) => event.name === name);
}
