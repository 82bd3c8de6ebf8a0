// What a modem knows besides its SIM. All of it is optional, and no setting is left changed.
import { isIP } from 'node:net';
import { addressBytes } from '../../base/endpoint.js';
import type { ServingCell, SimProfile } from '../adapter.js';
import { addressText } from '../address-text.js';
import { ignore } from '../waiting.js';
import { type AtPort, answerIn } from './at-port.js';

/** By the access technology numbers of TS 27.007 10.1.22 and 10.1.47. In dual connectivity E-UTRAN is the anchor. */
const RADIOS: Record<string, ServingCell['radio']> = { 7: 'E-UTRAN', 10: 'E-UTRAN', 11: 'NR', 13: 'E-UTRAN' };
/** At home, and roaming. */
const REGISTERED = ['1', '5'];

export async function describeModem(port: AtPort): Promise<Pick<SimProfile, 'imei' | 'network'>> {
  const imei = await readImei(port).catch(ignore);
  const pcscf = (await readPcscfs(port).catch(ignore)) ?? [];
  const cell = await readServingCell(port).catch(ignore);
  return { imei, network: { pcscf, cell } };
}

/** 5.4: the plain form may give a serial number instead. */
async function readImei(port: AtPort): Promise<string | undefined> {
  const ask = async (command: string): Promise<string | undefined> =>
    answerIn(await port.send(command), /^(?:\+CGSN: *)?"?(\d{14,16})"?$/)[0];
  return (await ask('AT+CGSN')) ?? ask('AT+CGSN=1');
}

function fieldsOf(text: string): string[] {
  return text.split(',').map((field) => field.replaceAll('"', '').trim());
}

/** 10.1.23, with those of the IMS APN first. */
async function readPcscfs(port: AtPort): Promise<string[]> {
  const all = await port.send('AT+CGCONTRDP');
  const lines = [...all.lines];
  if (all.error !== undefined) {
    // Some modems want to be asked about one context at a time (10.1.10).
    for (const line of (await port.send('AT+CGACT?')).lines) {
      const [, id] = /^\+CGACT: *(\d+), *1/.exec(line) ?? [];
      if (id) lines.push(...(await port.send(`AT+CGCONTRDP=${id}`)).lines);
    }
  }
  const contexts = lines.filter((line) => line.startsWith('+CGCONTRDP:')).map(fieldsOf);
  const rank = ([, , apn = '']: string[]): number => (/^ims(\.|$)/i.test(apn) ? 0 : 1);
  const fields = contexts.sort((a, b) => rank(a) - rank(b)).flatMap((context) => context.slice(7, 9));
  // Some put an IPv4 and an IPv6 address into one field.
  return [...new Set(fields.flatMap((field) => field.split(' ')).flatMap((text) => parseAddress(text) ?? []))];
}

/** IPv6 is 16 dotted numbers, unless +CGPIAF has asked for colons. */
function parseAddress(text: string): string | undefined {
  if (isIP(text)) return addressText(addressBytes(text));
  const numbers = /^\d+(\.\d+){15}$/.test(text) ? text.split('.').map(Number) : [];
  return numbers.length > 0 && numbers.every((byte) => byte < 256) ? addressText(Buffer.from(numbers)) : undefined;
}

async function readServingCell(port: AtPort): Promise<ServingCell | undefined> {
  for (const name of ['C5GREG', 'CEREG']) {
    const [, state = '', tac = '', id = '', technology = ''] = await readRegistration(port, name);
    const radio = RADIOS[technology];
    if (!REGISTERED.includes(state) || !radio || ![tac, id].every((field) => /^[\da-f]{1,10}$/i.test(field))) continue;
    const plmn = await readPlmn(port);
    if (!plmn) return undefined;
    const place = { tac: Number.parseInt(tac, 16), id: Number.parseInt(id, 16) };
    return { radio, mcc: plmn.slice(0, 3), mnc: plmn.slice(3), ...place, on5gCore: ['10', '11'].includes(technology) };
  }
  return undefined;
}

/** The cell is shown only in mode 2 and above. The unsolicited form lacks the mode, and so the two leading numbers. */
async function readRegistration(port: AtPort, name: string): Promise<string[]> {
  const pattern = new RegExp(`^\\+${name}: *(\\d, *\\d\\d?(?:,.*)?)$`);
  const read = async (): Promise<string[]> => fieldsOf(answerIn(await port.send(`AT+${name}?`), pattern)[0] ?? '');
  const fields = await read();
  const [mode, state = ''] = fields;
  if (Number(mode) >= 2 || !REGISTERED.includes(state)) return fields;
  return withSetting(port, `AT+${name}=2`, `AT+${name}=${mode}`, read);
}

/** 7.3: format 2 is numeric, and mode 3 sets only the format. */
async function readPlmn(port: AtPort): Promise<string | undefined> {
  const read = async (): Promise<(string | undefined)[]> =>
    answerIn(await port.send('AT+COPS?'), /^\+COPS: *\d, *(\d), *(?:"?(\d{5,6})\b)?/);
  const [format, plmn] = await read();
  if (format === undefined || format === '2') return plmn;
  return (await withSetting(port, 'AT+COPS=3,2', `AT+COPS=3,${format}`, read))[1];
}

async function withSetting<T>(port: AtPort, change: string, restore: string, read: () => Promise<T>): Promise<T> {
  await port.send(change);
  try {
    return await read();
  } finally {
    await port.send(restore);
  }
}
