// tshark as the judge of ESP. The keys come from osmo-auc-gen and are expanded here, not by the SDK.
import { execFileSync } from 'node:child_process';
import { createHmac } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { hex, SUBSCRIBER } from './fixtures.js';

/** The P-CSCF's protected ports. Left to itself, tshark may know the UE's random port as another protocol's. */
export const AS_SIP = ['udp', 'tcp'].flatMap((protocol) => ['-d', `${protocol}.port==5100-6100,sip`]);

function sessionKeys(nonce) {
  const rand = Buffer.from(nonce, 'base64').subarray(0, 16).toString('hex');
  const args = ['-3', '-a', 'milenage', '-k', SUBSCRIBER.k, '-o', SUBSCRIBER.opc, '-r', rand];
  const text = execFileSync('osmo-auc-gen', args, { encoding: 'utf8' });
  return { ck: /^CK:\t(\w+)/m.exec(text)[1], ik: /^IK:\t(\w+)/m.exec(text)[1] };
}

/** TS 33.203 annex I. `index` is the SA's number for the unique salts. */
function tableColumns({ alg, ealg }, { ck, ik }, index) {
  const kdf = (fc, label) =>
    createHmac('sha256', hex(ck + ik))
      .update(Buffer.from([fc, ...Buffer.from(label), 0, label.length]))
      .digest();
  const salt = kdf(0x59, 'AES_GCM_SALT').subarray(-4);
  if (ealg === 'aes-gcm-us') salt[3] ^= index;
  const gcm = ['AES-GCM with 16 octet ICV [RFC4106]', `0x${ck}${salt.toString('hex')}`];
  const ciphers = {
    'aes-cbc': ['AES-CBC [RFC3602]', `0x${ck}`],
    'des-ede3-cbc': ['TripleDES-CBC [RFC2451]', `0x${ck}${ck.slice(0, 16)}`],
    'aes-gcm': gcm,
    'aes-gcm-us': gcm,
    null: ['NULL', ''],
  };
  const integrity = {
    'hmac-sha-1-96': ['HMAC-SHA-1-96 [RFC2404]', `0x${ik}00000000`],
    'hmac-md5-96': ['HMAC-MD5-96 [RFC2403]', `0x${ik}`],
    'hmac-sha2-256-128': ['HMAC-SHA-256-128 [RFC4868]', `0x${kdf(0x5a, 'HMAC-SHA2-256-128').toString('hex')}`],
    null: ['NULL', ''],
  };
  return [...ciphers[ealg], ...integrity[alg]];
}

/** Every ESP packet of a capture. `sets` are `security` events, each with the nonce of its challenge. */
export function decryptCapture(path, sets) {
  const rows = sets.flatMap((set) => {
    const keys = sessionKeys(set.nonce);
    return [set.pcscf.spiS, set.ue.spiS, set.pcscf.spiC, set.ue.spiC].map((spi, index) =>
      [set.family, '*', '*', `0x${spi.toString(16).padStart(8, '0')}`, ...tableColumns(set, keys, index)]
        .map((column) => `"${column}"`)
        .join(),
    );
  });
  writeFileSync(join(dirname(path), 'esp_sa'), `${rows.join('\n')}\n`);
  const options = ['esp.enable_encryption_decode:TRUE', 'esp.enable_authentication_check:TRUE'];
  const fields = ['esp.spi', 'esp.icv_good', 'esp.iv', 'ip.src', 'sip.Method', 'sip.Status-Code'];
  const args = ['-r', path, '-n', ...AS_SIP, '-Y', 'esp && !icmp && !icmpv6', '-T', 'fields'];
  const output = execFileSync(
    'tshark',
    [...args, ...options.flatMap((option) => ['-o', option]), ...fields.flatMap((field) => ['-e', field])],
    { encoding: 'utf8', stdio: 'pipe', env: { ...process.env, WIRESHARK_CONFIG_DIR: dirname(path) } },
  );
  return output
    .split('\n')
    .filter(Boolean)
    .map((line) => line.split('\t'))
    .map(([spi, good, iv, sources, method, status]) => ({
      spi: Number(spi),
      isAuthentic: good === '1' || good === 'True',
      iv,
      sources,
      sip: method || status,
    }));
}
