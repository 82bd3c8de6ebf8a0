import assert from 'node:assert/strict';
import { createRequire } from 'node:module';
import { parseChallenge } from '../../src/auth/digest.js';
import { parseEntries } from '../../src/ipsec/sec-agree.js';
import { parseMessage } from '../../src/sip/parser.js';
import { cpuMicroseconds, inTurns, report } from '../support/figure.js';
import { DOMAIN, subscriber } from '../support/subscribers.js';

const require = createRequire(import.meta.url);
const sip = require('sip');
const jssip = require('jssip/lib/Parser.js');

const IDENTITY = `<sip:${subscriber().imsi}@${DOMAIN}>`;
const NONCE = 'I1U8vpY3qJ0hiuZNrke/NVXzKLQ1d7m5Sp/6w1Tfr7M=';
const DATAGRAM = Buffer.from(
  [
    'SIP/2.0 401 Unauthorized',
    'Via: SIP/2.0/UDP 192.0.2.2:5060;branch=z9hG4bKq3Jx0aT7m2c;rport=5060;received=192.0.2.2',
    `From: ${IDENTITY};tag=Zk3p9QxA`,
    `To: ${IDENTITY};tag=5d1c0b7e42a9`,
    'Call-ID: 0mJq8vY2wR5tK7nB',
    'CSeq: 1 REGISTER',
    `WWW-Authenticate: Digest realm="${DOMAIN}", nonce="${NONCE}", algorithm=AKAv1-MD5, qop="auth"`,
    'Security-Server: ipsec-3gpp;q=0.1;prot=esp;mod=trans;spi-c=4096;spi-s=4097;port-c=5100;port-s=6100;alg=hmac-sha-1-96;ealg=aes-cbc',
    'Path: <sip:term@192.0.2.1:5060;lr>',
    'Server: P-CSCF',
    'Content-Length: 0',
    '',
    '',
  ].join('\r\n'),
);
const EXPECTED = [
  'z9hG4bKq3Jx0aT7m2c',
  1,
  DOMAIN,
  NONCE,
  'AKAv1-MD5',
  'hmac-sha-1-96',
  'aes-cbc',
  4096,
  4097,
  5100,
  6100,
];

/** Neither peer reads Security-Server, so they get the cheapest reading that works on this one: it checks nothing. */
function splitAgreement(header: string): unknown[] {
  const found: Record<string, string> = {};
  for (const part of header.split(';')) {
    const equals = part.indexOf('=');
    if (equals > 0) found[part.slice(0, equals)] = part.slice(equals + 1);
  }
  return [found.alg, found.ealg, ...['spi-c', 'spi-s', 'port-c', 'port-s'].map((name) => Number(found[name]))];
}

const READERS = {
  ours(): unknown[] {
    const { via, cseq, headers } = parseMessage(DATAGRAM);
    const { realm, nonce, algorithm } = parseChallenge(headers.get('WWW-Authenticate') ?? '') ?? {};
    const { alg, ealg, parameters } = parseEntries(headers.list('Security-Server'))[0] ?? {};
    const { spiC, spiS, portC, portS } = parameters ?? {};
    return [via.parameters.get('branch'), cseq.sequence, realm, nonce, algorithm, alg, ealg, spiC, spiS, portC, portS];
  },
  sip(): unknown[] {
    const { headers } = sip.parse(DATAGRAM);
    const [{ realm, nonce, algorithm }] = headers['www-authenticate'];
    const challenge = [realm.slice(1, -1), nonce.slice(1, -1), algorithm];
    return [
      headers.via[0].params.branch,
      headers.cseq.seq,
      ...challenge,
      ...splitAgreement(headers['security-server']),
    ];
  },
  jssip(): unknown[] {
    const message = jssip.parseMessage(DATAGRAM.toString());
    const { realm, nonce, algorithm } = message.parseHeader('www-authenticate');
    const challenge = [realm, nonce, algorithm.replace('AKAV1', 'AKAv1')];
    return [message.via_branch, message.cseq, ...challenge, ...splitAgreement(message.getHeader('security-server'))];
  },
};

function timed(read: () => unknown[], count: number): () => number {
  return () => {
    const before = cpuMicroseconds();
    let found: unknown;
    for (let done = 0; done < count; done++) found = read();
    const taken = cpuMicroseconds() - before;
    assert.deepEqual(found, EXPECTED);
    return taken / count;
  };
}

const times = await inTurns(15, {
  ours: timed(READERS.ours, 20_000),
  sip: timed(READERS.sip, 10_000),
  jssip: timed(READERS.jssip, 500),
});
const detail = `${times.ours.toFixed(1)} µs; sip ${times.sip.toFixed(1)} µs, JsSIP ${times.jssip.toFixed(0)} µs`;
report({ name: 'parse', value: times.ours / Math.min(times.sip, times.jssip), target: 0.33, detail });
