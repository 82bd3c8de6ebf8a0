import { ImsError } from '../../base/errors.js';
import type { AkaChallenge, AkaResult } from '../adapter.js';
import { cardFailure, INS, SW } from './apdu.js';
import type { Channel } from './channel.js';

/** The 3G context on a USIM, and IMS AKA on an ISIM. */
const AKA_CONTEXT = 0x81;
const SUCCESS = 0xdb;
const SYNC_FAILURE = 0xdc;

/** TS 31.102 7.1.2 and TS 31.103 7.1.2 */
export async function runAka(channel: Channel, { rand, autn }: AkaChallenge): Promise<AkaResult> {
  const challenge = Buffer.from([rand.length, ...rand, autn.length, ...autn]);
  const { status, data } = await channel.send({
    ins: INS.authenticate,
    p1: 0,
    p2: AKA_CONTEXT,
    data: challenge,
    le: 0,
  });
  if (status === SW.badMac) return { outcome: 'mac-failure' };
  if (status === SW.contextUnsupported) throw new ImsError('sim-unsupported', 'The SIM does not offer AKA (9864)');
  if (status !== SW.ok) throw cardFailure('Running AKA', status);

  const [first, ck, ik] = lengthPrefixed(data.subarray(1));
  if (data[0] === SYNC_FAILURE && first?.length === 14) return { outcome: 'sync-failure', auts: first };
  const isRes = first !== undefined && first.length >= 4 && first.length <= 16;
  if (data[0] === SUCCESS && isRes && ck?.length === 16 && ik?.length === 16) {
    return { outcome: 'success', res: first, ck, ik };
  }
  throw new ImsError('sim-failure', `The SIM's ${data.length}-byte answer to AUTHENTICATE is malformed`);
}

/** RES, CK and IK are all that is needed. */
function lengthPrefixed(bytes: Buffer, most = 3): Buffer[] {
  const [length] = bytes;
  if (most === 0 || length === undefined || length >= bytes.length) return [];
  return [bytes.subarray(1, 1 + length), ...lengthPrefixed(bytes.subarray(1 + length), most - 1)];
}
