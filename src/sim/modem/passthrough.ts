// The two ways in which TS 27.007 passes APDUs to the card.
import { ImsError } from '../../base/errors.js';
import { type ApduLink, INS, Refusal, unlessRefused } from '../uicc/apdu.js';
import { Channel } from '../uicc/channel.js';
import { AID_PREFIX, CURRENT_APPLICATION, decodeDir, startsWith } from '../uicc/files.js';
import { type Card, onChannel, withApplication } from '../uicc/link.js';
import { type AtPort, answerIn } from './at-port.js';
import { modemFailure, modemRefusal } from './refusals.js';

export type AtMethod = 'cgla' | 'csim';

function hexOf(bytes: Buffer): string {
  return bytes.toString('hex').toUpperCase();
}

/** Lengths count hex digits. Modems take APDUs in the form of T=0, which nearly all SIMs speak. */
function apduLink(port: AtPort, name: 'CSIM' | 'CGLA', session = ''): ApduLink {
  return {
    protocol: 'T=0',
    async transmit(apdu): Promise<Buffer> {
      const reply = await port.send(`AT+${name}=${session}${apdu.length * 2},"${hexOf(apdu)}"`);
      if (reply.error !== undefined) throw modemFailure(`AT+${name}`, reply.error);
      const [length, digits] = answerIn(reply, new RegExp(`^\\+${name}: *(\\d+), *"?([\\da-f]+)"?$`, 'i'));
      if (digits === undefined) throw modemRefusal(`The modem's answer to AT+${name} holds no response`);
      // Some modems count bytes.
      const isWhole = digits.length % 2 === 0 && [digits.length, digits.length / 2].includes(Number(length));
      if (isWhole) return Buffer.from(digits, 'hex');
      throw new ImsError('sim-failure', `The modem's answer to AT+${name} is not as long as it says`);
    },
  };
}

/** 8.17 */
export function csimLink(port: AtPort): ApduLink {
  return apduLink(port, 'CSIM');
}

/** The basic channel is the modem's own, so it is the last resort, and the USIM is selected on it again afterwards. */
function csimCard(port: AtPort): Card {
  const link = csimLink(port);
  const basic: Channel = new Channel(link, 0, () => basic.selectApplication(AID_PREFIX.usim));
  return {
    openChannel: async (aid) => withApplication((await unlessRefused(Channel.openLogical(link))) ?? basic, aid),
  };
}

/** 8.43, 8.45 and 8.46. The modem selects the application and puts the channel into the class byte. */
async function cglaCard(port: AtPort): Promise<Card> {
  // 8.49 gives EF_DIR before there is a channel to read it on. Some modems want whole AIDs.
  const [directory = ''] = answerIn(await port.send('AT+CUAD'), /^\+CUAD: *"?([\da-f]+)/i);
  const entries = directory.match(/..(?:(?!61..4f)..)*/gi) ?? [];
  const listed = entries.flatMap((entry) => decodeDir(Buffer.from(entry, 'hex')));

  const open = async (wanted: Buffer): Promise<Channel | undefined> => {
    const aid = listed.find((whole) => startsWith(whole, wanted)) ?? wanted;
    const reply = await port.send(`AT+CCHO="${hexOf(aid)}"`);
    if (reply.error !== undefined) {
      const failure = modemFailure('AT+CCHO', reply.error);
      // To pass over an application that the card lists would change the identity, so that takes a plain "not found".
      const isGuess = aid.length === AID_PREFIX.usim.length;
      if (failure instanceof Refusal && (isGuess || /^(22|not found)$/i.test(reply.error))) return undefined;
      throw failure;
    }
    // Kept as text: some ids are long, or hex.
    const [session] = answerIn(reply, /^(?:\+CCHO: *)?([\da-f]+)$/i);
    if (!session) throw modemRefusal("The modem's answer to AT+CCHO holds no session id");
    return new Channel(apduLink(port, 'CGLA', `${session},`), 0, () => port.send(`AT+CCHC=${session}`));
  };
  return { openChannel: async (aid) => (aid ? open(aid) : ((await open(AID_PREFIX.usim)) ?? open(AID_PREFIX.isim))) };
}

export async function cardBehind(port: AtPort, method: AtMethod): Promise<Card> {
  return method === 'cgla' ? cglaCard(port) : csimCard(port);
}

/** Each is a real command that changes nothing, because `=?` fails on some modems that have the feature. */
const PROBES: Record<AtMethod, (port: AtPort) => Promise<unknown>> = {
  async cgla(port) {
    const data = Buffer.from([CURRENT_APPLICATION >> 8, CURRENT_APPLICATION & 0xff]);
    const selectQuietly = { ins: INS.select, p1: 0, p2: 0x0c, data };
    return onChannel(await cglaCard(port), undefined, (channel) => channel.send(selectQuietly));
  },
  csim: (port) => csimLink(port).transmit(Buffer.from([0x80, INS.status, 0x00, 0x0c, 0x00])),
};

/** CGLA comes first, because it leaves the modem in charge of the card's channels. */
export async function findMethod(port: AtPort, only?: AtMethod): Promise<AtMethod> {
  const methods = only ? [only] : (['cgla', 'csim'] as const);
  for (const method of methods) if (await unlessRefused(PROBES[method](port))) return method;
  const tried = methods.map((method) => `AT+${method.toUpperCase()}`).join(' or ');
  throw new ImsError('sim-unsupported', `The modem does not pass commands to its SIM by ${tried}`);
}
