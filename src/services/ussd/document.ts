// The bodies of USSD over IMS (TS 24.390 5.1.3).
import { isIPv6Address } from '../../base/endpoint.js';
import { type Random, randomToken } from '../../base/random.js';
import type { Header } from '../../sip/headers.js';
import type { SipMessage } from '../../sip/message.js';
import { bodyOfType, multipart } from '../../sip/multipart.js';
import { parseSeconds } from '../../sip/syntax.js';
import { childrenNamed, escapeXml, parseXmlBody, textsNamed } from '../../sip/xml.js';
import { SDP_TYPE, USSD_TYPE } from '../media-types.js';

export interface UssdData {
  text?: string;
  errorCode?: number;
  /** In a dialog that the network began: whether it wants an answer, or only that the text is seen. */
  operation?: 'Request' | 'Notify';
}

export const PACKAGE = 'g.3gpp.ussd';
export const DIALOG_HEADERS: readonly Header[] = [
  ['Recv-Info', PACKAGE],
  ['Accept', `${SDP_TYPE}, application/3gpp-ims+xml, ${USSD_TYPE}, multipart/mixed`],
];
export const INFO_HEADERS: readonly Header[] = [
  ['Info-Package', PACKAGE],
  ['Content-Type', USSD_TYPE],
  ['Content-Disposition', 'Info-Package'],
];

export function writeUssd({ text, errorCode, operation }: UssdData, language = 'en'): Buffer {
  const elements = [
    text !== undefined && `<language>${escapeXml(language)}</language><ussd-string>${escapeXml(text)}</ussd-string>`,
    errorCode !== undefined && `<error-code>${errorCode}</error-code>`,
    operation && `<anyExt><UnstructuredSS-${operation}/></anyExt>`,
  ];
  return Buffer.from(
    `<?xml version="1.0" encoding="UTF-8"?><ussd-data>${elements.filter(Boolean).join('')}</ussd-data>`,
  );
}

export function readUssd(message: SipMessage): UssdData | undefined {
  const body = bodyOfType(message, USSD_TYPE);
  if (!body) return undefined;
  const root = parseXmlBody(body, 'ussd-data');
  // Some networks leave anyExt out.
  const holders = [root, ...childrenNamed(root, 'anyExt')];
  return {
    text: textsNamed(root, 'ussd-string')[0],
    errorCode: parseSeconds(textsNamed(root, 'error-code')[0]),
    operation: (['Request', 'Notify'] as const).find((name) =>
      holders.some((holder) => childrenNamed(holder, `UnstructuredSS-${name}`)[0]),
    ),
  };
}

/** A session with no media: every line of the offer is refused, and our own offer has one line with port 0. */
export function emptySession(address: string, offer?: Buffer): Buffer {
  const connection = `IN IP${isIPv6Address(address) ? 6 : 4} ${address}`;
  const lines = offer
    ?.toString()
    .match(/^m=\S+ \S+ .*/gm)
    ?.map((line) => line.replace(/ \S+/, ' 0')) ?? ['m=audio 0 RTP/AVP 0'];
  return Buffer.from(['v=0', `o=- 1 1 ${connection}`, 's=-', `c=${connection}`, 't=0 0', ...lines, ''].join('\r\n'));
}

export function inviteBody(random: Random, address: string, document: Buffer): { type: Header; body: Buffer } {
  return multipart(randomToken(random, 12), [
    { headers: [['Content-Type', SDP_TYPE]], body: emptySession(address) },
    {
      headers: [
        ['Content-Type', USSD_TYPE],
        ['Content-Disposition', 'render;handling=optional'],
      ],
      body: document,
    },
  ]);
}
