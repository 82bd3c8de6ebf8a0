/** Their bytes are letters, since SIPp reads a key as scenario text. */
export const KEYS = { k: '6b6b6b6b6b6b6b6b6b6b6b6b6b6b6b6b', op: '6f6f6f6f6f6f6f6f6f6f6f6f6f6f6f6f' };
export const DOMAIN = 'ims.mnc001.mcc001.3gppnetwork.org';

export function subscriber(index = 0): typeof KEYS & { imsi: string; mncLength: 2 } {
  return { imsi: `00101${String(index).padStart(10, '0')}`, ...KEYS, mncLength: 2 };
}
