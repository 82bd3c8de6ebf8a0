// Lays out the virtual card's files. It shares no coding with the client's decoders, so that a slip in one shows.
import { isIP } from 'node:net';
import { addressBytes } from '../../base/endpoint.js';
import { refuse } from '../../client/checks.js';
import type { SimProfile } from '../../sim/adapter.js';
import { type Directory, type ElementaryFile, tlv } from './card-file.js';

export interface CardContents {
  /** Default: made from the IMSI. */
  iccid?: string;
  /** Names or IP addresses, for the ISIM. */
  pcscf?: readonly string[];
  smsc?: string;
  smscUri?: string;
  /**
   * Replaces what a file holds, by a path such as `usim/6FAD`, `isim/6F04`, `telecom/6FE5` or `mf/2F00`:
   * hex digits, a list of them for records, or null for no such file.
   */
  files?: Readonly<Record<string, string | readonly string[] | null>>;
}

type Content = ElementaryFile['content'];

const USIM_AID = Buffer.from('a0000000871002ff01ff018900000100', 'hex');
const ISIM_AID = Buffer.from('a0000000871004ff01ff018900000100', 'hex');
const OPEN_FILES = ['mf/2f00', 'mf/2fe2', 'usim/6fad'];
/** With its tag and length, a value then fits a record of 255 bytes. */
const LONGEST_TEXT = 250;

function padded(bytes: Buffer, length: number): Buffer {
  return Buffer.concat([bytes, Buffer.alloc(Math.max(0, length - bytes.length), 0xff)]);
}

function records(values: Buffer[]): Buffer[] {
  const length = Math.max(1, ...values.map((value) => value.length));
  return values.map((value) => padded(value, length));
}

/** With a blank record after them, as issued cards have. */
function recordsAndSpare(values: Buffer[]): Buffer[] {
  return records([...values, Buffer.alloc(32, 0xff)]);
}

function bcd(digits: string): Buffer {
  const pairs = digits.match(/..?/g) ?? [];
  return Buffer.from(pairs.map(([low, high = 'f']) => Number.parseInt(`${high}${low}`, 16)));
}

function textBytes(name: string, text: string): Buffer {
  const isFit = typeof text === 'string' && Buffer.byteLength(text) <= LONGEST_TEXT;
  return isFit ? Buffer.from(text) : refuse(`${name} must be text of at most ${LONGEST_TEXT} bytes`);
}

function textFile(name: string, text = ''): Buffer {
  return padded(tlv(0x80, textBytes(name, text)), 64);
}

function serviceTable(...services: number[]): Buffer {
  const table = Buffer.alloc(Math.ceil(Math.max(...services) / 8));
  for (const bit of services.map((service) => service - 1)) {
    table.writeUInt8(table.readUInt8(bit >> 3) | (1 << (bit & 7)), bit >> 3);
  }
  return table;
}

function smsParameters(smsc: string): Buffer {
  if (!/^\+?\d{1,20}$/.test(smsc)) refuse('smsc must be a number of up to 20 digits');
  const number = bcd(smsc.replace('+', ''));
  const address = Buffer.from([number.length + 1, smsc.startsWith('+') ? 0x91 : 0x81, ...number]);
  const onlySmsc = Buffer.from([0xfd]);
  return Buffer.concat([padded(Buffer.from('Lab'), 12), padded(onlySmsc, 13), padded(address, 15)]);
}

function pcscfRecord(host: string): Buffer {
  const family = isIP(host);
  return family ? tlv(0x80, [family === 4 ? 1 : 2], addressBytes(host)) : tlv(0x80, [0], textBytes('pcscf', host));
}

function usimFiles({ imsi = '', mncLength }: SimProfile, { smsc, smscUri }: CardContents): Record<string, Content> {
  const digits = bcd(`${imsi.length % 2 ? 9 : 1}${imsi}`);
  return {
    'usim/6f07': padded(Buffer.from([digits.length, ...digits]), 9),
    'usim/6fad': Buffer.from([0, 0, 0, ...(mncLength ? [mncLength] : [])]),
    'usim/6f38': serviceTable(12, ...(smscUri ? [91] : [])),
    'usim/6f42': recordsAndSpare(smsc ? [smsParameters(smsc)] : []),
    ...(smscUri && { 'telecom/6fe5': recordsAndSpare([textFile('smscUri', smscUri)]) }),
  };
}

function isimFiles({ isim }: SimProfile, { pcscf = [] }: CardContents): Record<string, Content> {
  if (!Array.isArray(pcscf)) refuse('pcscf must be a list');
  return {
    'isim/6f02': textFile('impi', isim?.impi),
    'isim/6f03': textFile('domain', isim?.domain),
    'isim/6f04': recordsAndSpare((isim?.impus ?? []).map((impu) => textFile('impus', impu))),
    'isim/6f07': serviceTable(1, 8),
    'isim/6f09': recordsAndSpare(pcscf.map(pcscfRecord)),
  };
}

function replacements({ files = {} }: CardContents): [string, Content | null][] {
  return Object.entries(files).map(([path, value]) => {
    if (!/^(mf|telecom|usim|isim)\/[\da-f]{4}$/i.test(path)) refuse(`files: ${path} is not a path such as usim/6FAD`);
    const bytes = (hex: string): Buffer =>
      /^([\da-f]{2})*$/i.test(hex) ? Buffer.from(hex, 'hex') : refuse(`files: ${path} must be pairs of hex digits`);
    if (value === null) return [path.toLowerCase(), null];
    return [path.toLowerCase(), Array.isArray(value) ? records(value.map(bytes)) : bytes(String(value))];
  });
}

/** The MF, which holds the applications too. There is an ISIM if anything is given that belongs in one. */
export function personalise(profile: SimProfile, contents: CardContents): Directory {
  const { iccid = `8900${profile.imsi}` } = contents;
  if (typeof iccid !== 'string' || !/^\d{1,20}$/.test(iccid)) refuse('iccid must be a string of up to 20 digits');
  const replaced = replacements(contents);
  const hasIsim = Boolean(profile.isim || contents.pcscf) || replaced.some(([path]) => path.startsWith('isim'));
  const listing = (aid: Buffer, label: string): Buffer => tlv(0x61, tlv(0x4f, aid), tlv(0x50, Buffer.from(label)));
  const files: Record<string, Content | null> = {
    'mf/2f00': recordsAndSpare([listing(USIM_AID, 'USIM'), ...(hasIsim ? [listing(ISIM_AID, 'ISIM')] : [])]),
    'mf/2fe2': padded(bcd(iccid), 10),
    ...usimFiles(profile, contents),
    ...isimFiles(profile, contents),
    ...Object.fromEntries(replaced),
  };
  const filesIn = (directory: string): ElementaryFile[] =>
    Object.entries(files).flatMap(([path, content]) =>
      content && path.startsWith(directory)
        ? { id: Number.parseInt(path.slice(-4), 16), content, needsPin: !OPEN_FILES.includes(path) }
        : [],
    );
  return {
    id: 0x3f00,
    children: [
      ...filesIn('mf'),
      { id: 0x7f10, children: filesIn('telecom') },
      { id: 0x7ff0, aid: USIM_AID, children: filesIn('usim') },
      ...(hasIsim ? [{ id: 0x7ff1, aid: ISIM_AID, children: filesIn('isim') }] : []),
    ],
  };
}
