import assert from 'node:assert/strict';
import { spawnSync } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { temporaryFolder } from './processes.js';
import { DOMAIN, KEYS, subscriber } from './subscribers.js';

const USER = `${subscriber().imsi}@${DOMAIN}`;
const OFFER =
  'ipsec-3gpp;alg=hmac-sha-1-96;ealg=aes-cbc;prot=esp;mod=trans;spi-c=1000000001;spi-s=1000000002;port-c=10001;port-s=10002';

/** SIPp 3.6 does not end the text that it makes of these, and would read on into its stack. */
const bytes = (hex: string): string => `0x${hex}00`;

function register(sequence: number, authorization: string): string {
  return `<send retrans="500"><![CDATA[
REGISTER sip:${DOMAIN} SIP/2.0
Via: SIP/2.0/UDP [local_ip]:[local_port];branch=[branch]
Max-Forwards: 70
From: <sip:${USER}>;tag=[call_number]
To: <sip:${USER}>
Call-ID: [call_id]
CSeq: ${sequence} REGISTER
Contact: <sip:[call_number]@[local_ip]:[local_port]>;+sip.instance="<urn:gsma:imei:35000000-000001-0>"
Expires: 600000
Supported: path, gruu
${authorization}
Security-Client: ${OFFER}
${sequence > 1 ? 'Security-Verify:[$server]\n' : ''}Require: sec-agree
Proxy-Require: sec-agree
Content-Length: 0

]]></send>`;
}

const SCENARIO = `<?xml version="1.0"?>
<scenario name="register">
${register(1, `Authorization: Digest username="${USER}",realm="${DOMAIN}",uri="sip:${DOMAIN}",nonce="",response=""`)}
<recv response="401" auth="true">
<action><ereg regexp=".*" search_in="hdr" header="Security-Server:" assign_to="server"/></action>
</recv>
${register(2, `[authentication username=${USER} aka_K=${bytes(KEYS.k)} aka_OP=${bytes(KEYS.op)} aka_AMF=0x8000]`)}
<recv response="200"/>
</scenario>
`;

/** Returns how to run SIPp for a number of registrations, which gives its CPU in microseconds. */
export function prepareSipp(port: number, atOnce: number): (count: number) => number {
  const folder = temporaryFolder();
  writeFileSync(join(folder, 'register.xml'), SCENARIO);
  return (count) => {
    const sipp = `sipp 127.0.0.1:${port} -sf register.xml -i 127.0.0.1 -nostdin -r 1000000 -l ${atOnce} -m ${count}`;
    const script = `TIMEFORMAT='%3U %3S'; time ${sipp} >/dev/null`;
    const { status, stderr } = spawnSync('bash', ['-c', script], { cwd: folder, encoding: 'utf8' });
    assert.equal(status, 0, stderr);
    const [, user, system] = /([\d.]+) ([\d.]+)\s*$/.exec(stderr) ?? [];
    return (Number(user) + Number(system)) * 1e6;
  };
}
