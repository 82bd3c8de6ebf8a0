import { findTlv, parseTlvs } from './tlv.js';

/** The parts of a file's control parameters (TS 102 221 11.1.1.3) that a reader needs. */
export interface Fcp {
  size?: number;
  records?: { length: number; count: number };
  /** Of a directory: the key reference of the PIN that guards it. Undefined if the card does not say. */
  pin?: number | 'disabled';
}

const TAG = { fcp: 0x62, size: 0x80, descriptor: 0x82, pinStatus: 0xc6, enabled: 0x90, usage: 0x95, key: 0x83 };
const UNIVERSAL_PIN = 0x11;
const USED_FOR_VERIFICATION = 0x08;

export function parseFcp(bytes: Buffer): Fcp {
  const [size, descriptor, pinStatus] = [TAG.size, TAG.descriptor, TAG.pinStatus].map((tag) =>
    findTlv(bytes, TAG.fcp, tag),
  );
  return {
    size: size?.reduce((total, byte) => total * 256 + byte, 0),
    records:
      descriptor?.length === 5 ? { length: descriptor.readUInt16BE(2), count: descriptor.readUInt8(4) } : undefined,
    pin: pinStatus && guardingPin(pinStatus),
  };
}

/** 9.5.2: a bit for each key that follows says whether it is enabled. The universal PIN may stand in for the PIN. */
function guardingPin(template: Buffer): Fcp['pin'] {
  const bits = findTlv(template, TAG.enabled);
  if (!bits) return undefined;
  const keys = parseTlvs(template).flatMap(({ tag, value }, index, all) => {
    const before = all[index - 1];
    const isUsed = before?.tag !== TAG.usage || before.value[0] === USED_FOR_VERIFICATION;
    return tag === TAG.key ? [{ reference: value[0] ?? 0, isUsed }] : [];
  });
  const enabled = keys
    .filter(({ isUsed }, index) => isUsed && (bits[index >> 3] ?? 0) & (0x80 >> (index % 8)))
    .map(({ reference }) => reference);
  // Table 9.3: 01 to 08 are application PINs. The rest are second PINs and the issuer's keys.
  const own = enabled.find((reference) => reference >= 1 && reference <= 8);
  return own ?? (enabled.includes(UNIVERSAL_PIN) ? UNIVERSAL_PIN : 'disabled');
}
