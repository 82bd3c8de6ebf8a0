// Reads an application that is selected and unlocked. Only the identities are essential.
import type { SimProfile } from '../adapter.js';
import { unlessRefused } from './apdu.js';
import type { Channel, FileAddress } from './channel.js';
import {
  decodeImsi,
  decodeMncLength,
  decodePcscf,
  decodeSmsc,
  decodeText,
  FROM_MF,
  hasService,
  ISIM,
  ISIM_SERVICE,
  USIM,
  USIM_SERVICE,
} from './files.js';

type Decoder<T> = (bytes: Buffer) => T | undefined;

async function readValue<T>(channel: Channel, file: FileAddress, decode: Decoder<T>): Promise<T | undefined> {
  const content = await channel.readTransparent(file);
  return content && decode(content);
}

async function readList(channel: Channel, file: FileAddress, decode: Decoder<string>): Promise<string[]> {
  return (await channel.readRecords(file)).flatMap((record) => decode(record) ?? []);
}

/** Returns how to read a list that counts only if the service table offers one of the services named. */
async function serviceReader(channel: Channel, tableFile: number) {
  const table = await unlessRefused(channel.readTransparent(tableFile));
  return async (services: number[], file: FileAddress, decode: Decoder<string>): Promise<string[]> => {
    const isOffered = table !== undefined && services.some((service) => hasService(table, service));
    return (isOffered && (await unlessRefused(readList(channel, file, decode)))) || [];
  };
}

export async function readUsim(channel: Channel): Promise<SimProfile> {
  const imsi = await readValue(channel, USIM.imsi, decodeImsi);
  const mncLength = await unlessRefused(readValue(channel, USIM.ad, decodeMncLength));
  const readOffered = await serviceReader(channel, USIM.ust);
  const [smsc] = await readOffered([USIM_SERVICE.smsParameters], USIM.smsp, decodeSmsc);
  // Last, because it lies outside the application.
  const [smscUri] = await readOffered([USIM_SERVICE.smsOverIp], FROM_MF.psismsc, decodeText);
  return { imsi, mncLength, smsc, smscUri };
}

export async function readIsim(channel: Channel): Promise<SimProfile> {
  const impi = await readValue(channel, ISIM.impi, decodeText);
  const domain = await readValue(channel, ISIM.domain, decodeText);
  const impus = await readList(channel, ISIM.impu, decodeText);
  const readOffered = await serviceReader(channel, ISIM.ist);
  const pcscf = await readOffered([ISIM_SERVICE.pcscfAddress, ISIM_SERVICE.localBreakOut], ISIM.pcscf, decodePcscf);
  const [smscUri] = await readOffered([ISIM_SERVICE.smsOverIp], FROM_MF.psismsc, decodeText);
  return { isim: { impi, impus, domain, pcscf }, smscUri };
}
