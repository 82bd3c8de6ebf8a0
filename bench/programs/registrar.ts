// Challenges every REGISTER that brings no fresh answer, checks each answer, and tells its parent how many were right.
import { createHash, randomBytes } from 'node:crypto';
import { createSocket } from 'node:dgram';
import { createAutn } from '../../src/sim/aka.js';
import { deriveOpc, milenage } from '../../src/sim/milenage.js';
import { parseDigest } from '../../src/sip/fields.js';
import type { Header } from '../../src/sip/headers.js';
import { createResponse, type ResponseDraft, type SipRequest, serializeMessage } from '../../src/sip/message.js';
import { parseMessage } from '../../src/sip/parser.js';
import { DOMAIN, KEYS } from '../support/subscribers.js';

const k = Buffer.from(KEYS.k, 'hex');
const functions = milenage(k, deriveOpc(k, Buffer.from(KEYS.op, 'hex')));
/** RES by nonce. */
const pending = new Map<string, Buffer>();
let [challenges, accepted] = [0, 0];

function md5(...parts: (string | Buffer)[]): string {
  return parts.reduce((hash, part) => hash.update(part), createHash('md5')).digest('hex');
}

function challenge(): ResponseDraft {
  const rand = randomBytes(16);
  const { res } = functions.f2345(rand);
  // SIPp takes RES for a C string.
  if (res.includes(0)) return challenge();
  const autn = createAutn(functions, rand, 32 * ++challenges, Buffer.from('8000', 'hex'));
  const nonce = Buffer.concat([rand, autn]).toString('base64');
  pending.set(nonce, res);
  const sas = `spi-c=${4096 + 2 * challenges};spi-s=${4097 + 2 * challenges};port-c=5100;port-s=6100`;
  const headers: Header[] = [
    ['WWW-Authenticate', `Digest realm="${DOMAIN}", nonce="${nonce}", algorithm=AKAv1-MD5, qop="auth"`],
    ['Security-Server', `ipsec-3gpp;q=0.1;prot=esp;mod=trans;${sas};alg=hmac-sha-1-96;ealg=aes-cbc`],
  ];
  return { status: 401, headers };
}

function decide({ method, headers }: SipRequest): ResponseDraft {
  if (method !== 'REGISTER') return { status: 489 };
  const field = (name: string): string => credentials?.get(name) ?? '';
  const credentials = parseDigest(headers.get('Authorization') ?? '');
  const res = pending.get(field('nonce'));
  if (!res) return challenge();
  pending.delete(field('nonce'));
  const [secret, request] = [md5(`${field('username')}:${DOMAIN}:`, res), md5(`REGISTER:${field('uri')}`)];
  const expected = md5([secret, field('nonce'), field('nc'), field('cnonce'), 'auth', request].join(':'));
  if (field('response') !== expected) return { status: 403 };
  accepted++;
  const granted: Header[] = [
    ['Contact', `${headers.get('Contact')};expires=3600`],
    ['Service-Route', `<sip:orig@scscf.${DOMAIN};lr>`],
    ['P-Associated-URI', `<sip:+15550000042@${DOMAIN}>, <tel:+15550000042>`],
  ];
  return { status: 200, headers: granted };
}

const socket = createSocket({ type: 'udp4', recvBufferSize: 2 ** 20 });
socket.on('message', (bytes, { port, address }) => {
  const request = parseMessage(bytes) as SipRequest;
  const response = createResponse(request, { ...decide(request), toTag: 'core' }, request.headers.all('Via'));
  socket.send(serializeMessage(response), port, address);
});
socket.bind(0, '127.0.0.1', () => process.send?.(socket.address().port));
process.on('message', () => process.send?.(accepted));
