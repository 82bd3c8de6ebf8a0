// A SimAdapter for a SIM that sits behind an HTTP service, such as a SIM bank. Bytes travel as hex.
//   POST /profile -> { imsi, mncLength }
//   POST /authenticate { rand, autn, application } -> { res, ck, ik }, { auts }, or {} for a wrong MAC
// The service answers 404 while the slot is empty. Session keys pass through it, so use https beyond loopback.
import { ImsError } from 'ims-ue';

const toHex = (bytes) => Buffer.from(bytes).toString('hex');
const toBytes = (hex) => Buffer.from(hex, 'hex');

/** @returns {import('ims-ue').SimAdapter} */
export function remoteSim(url) {
  async function post(path, body) {
    const response = await fetch(`${url}/${path}`, { method: 'POST', body: JSON.stringify(body) });
    if (response.status === 404) throw new ImsError('sim-absent', 'The remote slot is empty');
    if (!response.ok) throw new ImsError('sim-failure', `The SIM service answered ${response.status}`);
    return response.json();
  }

  // One call at a time, and none is repeated: a challenge can be answered only once.
  let last = Promise.resolve();
  function call(path, body = {}) {
    const result = last.then(() => post(path, body));
    last = result.catch(() => {});
    return result;
  }

  return {
    readProfile: () => call('profile'),
    async authenticate({ rand, autn, application }) {
      const { res, ck, ik, auts } = await call('authenticate', { rand: toHex(rand), autn: toHex(autn), application });
      if (res) return { outcome: 'success', res: toBytes(res), ck: toBytes(ck), ik: toBytes(ik) };
      return auts ? { outcome: 'sync-failure', auts: toBytes(auts) } : { outcome: 'mac-failure' };
    },
  };
}
