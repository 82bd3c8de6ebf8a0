// An S-CSCF for behind Kamailio. It uses nothing of ims-ue: its vectors come from osmo-auc-gen.
import { execFileSync } from 'node:child_process';
import { createHash, randomBytes } from 'node:crypto';
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { serve } from './serve.js';

const log = [];
const answered = new Set();
let settings;
let challenge;
let accepted;

const md5 = (...parts) => parts.reduce((hash, part) => hash.update(part), createHash('md5')).digest('hex');

function aucGen(rand, ...flags) {
  const args = ['-3', '-a', 'milenage', '-k', settings.k, '-o', settings.opc, '-r', rand, ...flags];
  const text = execFileSync('osmo-auc-gen', args, { encoding: 'utf8' });
  return Object.fromEntries([...text.matchAll(/^([\w. ]+):\t(\S+)$/gm)].map(([, name, value]) => [name, value]));
}

function newChallenge(callId) {
  settings.sqn += 32;
  challenge = { ...aucGen(randomBytes(16).toString('hex'), '-s', String(settings.sqn)), callId };
  const { 'IMS nonce': nonce, CK, IK } = challenge;
  const header = `Digest realm="${settings.domain}", nonce="${nonce}", algorithm=AKAv1-MD5, qop="auth", ck="${CK}", ik="${IK}"`;
  return ['401 Unauthorized', `WWW-Authenticate: ${header}`];
}

function decide(header) {
  const auth = Object.fromEntries(
    [...header('Authorization').matchAll(/(\w+)=(?:"([^"]*)"|([^,\s]+))/g)].map(([, name, quoted, bare]) => [
      name,
      quoted ?? bare,
    ]),
  );
  const expires = Math.min(Number(header('Expires')), settings.expires);
  const ok = (what) => {
    log.push(expires ? what : `${what}, de-registered`);
    return [
      '200 OK',
      `Contact: ${header('Contact')};expires=${expires}`,
      `Path: ${header('Path')}`,
      `Service-Route: <sip:orig@127.0.0.1:6060;lr>`,
      `P-Associated-URI: <sip:+15550000042@${settings.domain}>, <tel:+15550000042>`,
    ];
  };
  if (!challenge || auth.nonce !== challenge['IMS nonce']) {
    const isRefresh = accepted && auth.nonce === accepted.nonce && auth.response === accepted.response;
    return isRefresh && !settings.challengeAlways ? ok('known') : newChallenge(header('Call-ID'));
  }
  const { RAND, RES, callId } = challenge;
  challenge = undefined;
  if (auth.auts) {
    const found = aucGen(RAND, '-A', Buffer.from(auth.auts, 'base64').toString('hex'));
    settings.sqn = Number(found['SQN.MS']);
    log.push(`resynchronised to ${settings.sqn}`);
    return newChallenge(callId);
  }
  const ha1 = md5(`${auth.username}:${settings.domain}:`, Buffer.from(RES, 'hex'));
  const expected = md5(`${ha1}:${auth.nonce}:${auth.nc}:${auth.cnonce}:auth:${md5(`REGISTER:${auth.uri}`)}`);
  if (auth.response !== expected || header('Call-ID') !== callId) {
    log.push('refused');
    return ['403 Forbidden'];
  }
  accepted = auth;
  return ok('authenticated');
}

function respond(request) {
  const lines = request.split('\r\n');
  const header = (name) => lines.find((line) => line.startsWith(`${name}: `))?.slice(name.length + 2) ?? '';
  const [status, ...headers] = decide(header);
  const copied = lines.filter((line) => /^(Via|From|Call-ID|CSeq): /.test(line));
  return [
    `SIP/2.0 ${status}`,
    ...copied,
    `To: ${header('To')};tag=registrar`,
    ...headers,
    'Content-Length: 0',
    '',
    '',
  ].join('\r\n');
}

serve({
  async start(given) {
    settings = { sqn: 0, expires: 3600, ...given };
    const socket = createSocket('udp4').bind(6060, '127.0.0.1');
    socket.on('message', (bytes, from) => {
      const request = bytes.toString();
      // Loopback loses nothing, and Kamailio would make new SAs for a repeated 401.
      if (!answered.has(request)) socket.send(respond(request), from.port, from.address);
      answered.add(request);
    });
    await once(socket, 'listening');
  },
  set: (change) => void Object.assign(settings, change),
  log: () => log.splice(0),
});
