import { ImsError } from '../base/errors.js';
import type { ServingCell } from '../sim/adapter.js';
import { hasControlCharacter, quote } from '../sip/syntax.js';
import { DEFAULT_TIMERS, type SipTimers } from '../sip/timers.js';

const CELLULAR = [
  '3GPP-E-UTRAN-FDD',
  '3GPP-E-UTRAN-TDD',
  '3GPP-NR-FDD',
  '3GPP-NR-TDD',
  '3GPP-UTRAN-FDD',
  '3GPP-UTRAN-TDD',
] as const;
const WLAN = ['IEEE-802.11', 'IEEE-802.11a', 'IEEE-802.11b', 'IEEE-802.11g', 'IEEE-802.11n', 'IEEE-802.11ac'] as const;
const DSL = ['ADSL', 'ADSL2', 'ADSL2+', 'RADSL', 'SDSL', 'HDSL', 'HDSL2', 'G.SHDSL', 'VDSL', 'IDSL', 'xDSL'] as const;
const OTHER_FIXED = ['IEEE-802.3', 'DOCSIS', 'GPON', 'XGPON1'] as const;
const ACCESS_TYPES: readonly string[] = [...CELLULAR, ...WLAN, ...DSL, ...OTHER_FIXED];

export interface Cell {
  mcc: string;
  /** With its real number of digits. */
  mnc: string;
  /** On UTRAN, the LAC. */
  tac: number;
  /** The ECI, NCI or UMTS cell identity. */
  id: number;
  /** E-UTRAN on a 5G core, where the TAC is longer. */
  on5gCore?: boolean;
}

export type AccessNetwork =
  /** `cell` as text is the finished utran-cell-id-3gpp value. */
  | { type: (typeof CELLULAR)[number]; cell?: Cell | string }
  | { type: (typeof WLAN)[number]; bssid?: string }
  | { type: (typeof DSL)[number]; location?: string }
  | { type: (typeof OTHER_FIXED)[number] };

/** TS 24.229 table 7.7.1 */
const RADIO_TIMERS: SipTimers = { t1: 2000, t2: 16_000, t4: 17_000 };

const MODEM_INTERFACE = /^(ww|rmnet|ccmni|mhi|seth|ppp|usb)/;

export function timersFor(access: AccessNetwork | undefined, interfaceName = ''): SipTimers {
  const isRadio = access ? /^(3GPP|IEEE-802\.11)/.test(access.type) : MODEM_INTERFACE.test(interfaceName);
  return isRadio ? RADIO_TIMERS : DEFAULT_TIMERS;
}

/** An operator's own bearers and tunnels have none. */
export function mayHaveNat(access: AccessNetwork | undefined): boolean {
  return access !== undefined && !access.type.startsWith('3GPP');
}

/** For an application that names none. A modem tells its cell but not the duplex mode, so the commoner is taken. */
export function guessAccessNetwork(interfaceName = '', serving?: ServingCell): AccessNetwork | undefined {
  if (/^(tun|wg)/.test(interfaceName)) return undefined;
  if (!MODEM_INTERFACE.test(interfaceName))
    return { type: interfaceName.startsWith('wl') ? 'IEEE-802.11' : 'IEEE-802.3' };
  if (!serving) return undefined;
  const { radio, ...cell } = serving;
  return { type: radio === 'NR' ? '3GPP-NR-TDD' : '3GPP-E-UTRAN-FDD', cell };
}

/** An access type and, as text, the cell, BSSID or DSL location that goes with it. */
export function accessNetworkOf(name: string, place?: string): AccessNetwork {
  const type = ACCESS_TYPES.find((known) => known.toLowerCase() === name.toLowerCase()) ?? name;
  const field = placeFieldOf(type);
  if (place !== undefined && !field && ACCESS_TYPES.includes(type)) refuse(`${type} takes no location`);
  return { type, ...(field && { [field]: place }) } as AccessNetwork;
}

function placeFieldOf(type: string): 'cell' | 'bssid' | 'location' | undefined {
  const isIn = (list: readonly string[]): boolean => list.includes(type);
  if (isIn(CELLULAR)) return 'cell';
  if (isIn(WLAN)) return 'bssid';
  return isIn(DSL) ? 'location' : undefined;
}

function refuse(problem: string): never {
  throw new ImsError('invalid-option', `accessNetwork: ${problem}`);
}

/** The value of P-Access-Network-Info (TS 24.229 7.2A.4.3). Throws if the description is wrong. */
export function formatAccessNetwork(access: AccessNetwork): string {
  const { type } = access;
  if (!ACCESS_TYPES.includes(type)) refuse(`type ${JSON.stringify(type)} is not one of ${ACCESS_TYPES.join(', ')}`);
  const stray = Object.keys(access).find((key) => key !== 'type' && key !== placeFieldOf(type));
  if (stray) refuse(`${type} takes no ${stray}`);
  if ('cell' in access && access.cell !== undefined) {
    return `${type};utran-cell-id-3gpp=${formatCell(access.cell, type.startsWith('3GPP-NR'))}`;
  }
  if ('bssid' in access && access.bssid !== undefined) {
    const digits = String(access.bssid).replace(/[:-]/g, '').toLowerCase();
    return /^[\da-f]{12}$/.test(digits) ? `${type};i-wlan-node-id=${digits}` : refuse('bssid is not a MAC address');
  }
  if ('location' in access && access.location !== undefined) {
    if (hasControlCharacter(access.location)) refuse('location holds a control character');
    return `${type};dsl-location=${quote(access.location)}`;
  }
  return type;
}

function formatCell(cell: Cell | string, isNr: boolean): string {
  if (typeof cell === 'string') {
    const layout = isNr ? /^\d{5,6}[\dA-F]{15}([\dA-F]{11})?$/i : /^\d{5,6}([\dA-F]{11}|[\dA-F]{13})$/i;
    const expected = isNr ? '6 hex digits of TAC and 9 of NCI' : '4 or 6 hex digits of TAC and 7 of ECI';
    return layout.test(cell) ? cell.toUpperCase() : refuse(`cell must be MCC, MNC, ${expected}`);
  }
  const hex = (name: 'tac' | 'id', digits: number): string => {
    const value = cell[name];
    if (!Number.isInteger(value) || value < 0 || value >= 16 ** digits)
      refuse(`cell.${name} must fit ${digits * 4} bits`);
    return value.toString(16).toUpperCase().padStart(digits, '0');
  };
  if (typeof cell.mcc !== 'string' || !/^\d{3}$/.test(cell.mcc)) refuse('cell.mcc must be a string of 3 digits');
  if (typeof cell.mnc !== 'string' || !/^\d{2,3}$/.test(cell.mnc)) refuse('cell.mnc must be a string of 2 or 3 digits');
  return cell.mcc + cell.mnc + hex('tac', isNr || cell.on5gCore ? 6 : 4) + hex('id', isNr ? 9 : 7);
}
