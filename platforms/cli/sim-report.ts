import type { ServingCell, SimProfile } from '../../src/index.js';
import type { Identity } from '../../src/sim/identity.js';

export type Row = [name: string, value: string, source?: string];

/** What `ims-ue sim --json` prints. */
export interface SimReport extends Identity, Pick<SimProfile, 'imsi' | 'iccid' | 'imei' | 'smsc' | 'smscUri'> {
  pin: 'disabled' | 'verified' | 'unknown' | 'none';
  pcscf: { address: string; source: 'isim' | 'modem' }[];
  cell?: ServingCell;
  sources: Partial<Record<'imsi' | 'impi' | 'impus' | 'domain', keyof typeof SOURCES>>;
}

const SOURCES = {
  file: 'from the credentials file',
  usim: 'from the USIM',
  isim: 'from the ISIM',
  modem: 'from the modem',
  derived: 'derived from the IMSI',
};

export function reportOf(profile: SimProfile, identity: Identity, isCard: boolean): SimReport {
  const { imsi, iccid, imei, smsc, smscUri, isim, network } = profile;
  const stored = isCard ? 'isim' : 'file';
  const source = identity.application === 'isim' ? stored : 'derived';
  return {
    imsi,
    ...identity,
    sources: { ...(imsi && { imsi: isCard ? 'usim' : 'file' }), impi: source, impus: source, domain: source },
    pin: isCard ? (profile.pin ?? 'unknown') : 'none',
    ...{ iccid, imei, smsc, smscUri },
    pcscf: [
      ...(network?.pcscf ?? []).map((address) => ({ address, source: 'modem' as const })),
      ...(isim?.pcscf ?? []).map((address) => ({ address, source: 'isim' as const })),
    ],
    cell: network?.cell,
  };
}

export function rowsOf(report: SimReport): Row[] {
  const { sources, cell } = report;
  const row = (name: string, value?: string, source?: keyof typeof SOURCES): Row[] =>
    value ? [[name, value, source && SOURCES[source]]] : [];
  return [
    row('IMSI', report.imsi ?? 'none', sources.imsi),
    row('IMPI', report.impi, sources.impi),
    ...report.impus.map((impu) => row('IMPU', impu, sources.impus)),
    row('Domain', report.domain, sources.domain),
    ...report.pcscf.map(({ address, source }) => row('P-CSCF', address, source)),
    row('SMSC', report.smsc),
    row('SMSC', report.smscUri),
    row('ICCID', report.iccid),
    row('IMEI', report.imei),
    row('Cell', cell && `${cell.radio} ${cell.mcc}-${cell.mnc}, TAC ${cell.tac}, cell ${cell.id}`),
    row('PIN', report.pin),
  ].flat();
}
