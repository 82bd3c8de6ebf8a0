import { isIP } from 'node:net';
import { addressBytes } from '../../base/endpoint.js';
import { refuse } from '../../client/checks.js';
import { formatAccessNetwork } from '../../registration/access-network.js';
import type { ServingCell } from '../../sim/adapter.js';
import type { AtCommand } from './command-set.js';

export interface ModemNetwork {
  /** IP addresses that the IMS bearer came with. */
  pcscf?: readonly string[];
  /** Default: not registered. */
  cell?: ServingCell;
}

/** TS 27.007 10.1.23: a line for each IP version, with room for two P-CSCFs, and IPv6 in dotted numbers. */
function bearerLines(pcscf: readonly string[]): string[] {
  if (!Array.isArray(pcscf) || !pcscf.every((address) => isIP(address))) refuse('pcscf must list IP addresses');
  return [4, 6].flatMap((family) => {
    const addresses = pcscf.filter((address) => isIP(address) === family);
    if (addresses.length > 2) refuse('pcscf has room for two addresses of each IP version');
    const fields = addresses.map((address) => `"${addressBytes(address).join('.')}"`);
    return fields.length > 0 ? `+CGCONTRDP: 2,6,"ims","","","","",${fields.join(',')}` : [];
  });
}

/** 10.1.22 and 10.1.47. The cell shows only in mode 2. */
function registrationCommands(name: string, cell: ServingCell | undefined): AtCommand[] {
  let mode = '0';
  const hex = (value: number, digits: number): string => `"${value.toString(16).toUpperCase().padStart(digits, '0')}"`;
  const report = (): string => {
    if (!cell) return '0';
    if (mode !== '2') return '1';
    if (!cell.on5gCore) return `1,${hex(cell.tac, 4)},${hex(cell.id, 8)},7`;
    return `1,${hex(cell.tac, 6)},${hex(cell.id, 10)},${cell.radio === 'NR' ? 11 : 10}`;
  };
  const setMode = (value: string): string[] => {
    mode = value;
    return [];
  };
  return [
    [new RegExp(`^\\+${name}\\?$`), () => [`+${name}: ${mode},${report()}`]],
    [new RegExp(`^\\+${name}=([012])$`), setMode],
  ];
}

/** 7.3 */
function operatorCommands(cell: ServingCell | undefined): AtCommand[] {
  let format = '0';
  const setFormat = (value: string): string[] => {
    format = value;
    return [];
  };
  return [
    [/^\+COPS\?$/, () => [cell ? `+COPS: 0,${format},"${format === '2' ? cell.mcc + cell.mnc : 'Lab'}"` : '+COPS: 0']],
    [/^\+COPS=3,([012])$/, setFormat],
  ];
}

export function networkCommands({ pcscf = [], cell }: ModemNetwork): AtCommand[] {
  // It throws for a cell that could not be.
  if (cell) formatAccessNetwork({ type: `3GPP-${cell.radio}-FDD`, cell });
  const bearers = bearerLines(pcscf);
  const served = cell && { ...cell, on5gCore: cell.on5gCore || cell.radio === 'NR' };
  return [
    [/^\+CGCONTRDP(?:=2)?$/, () => bearers],
    ...registrationCommands('CEREG', served?.on5gCore ? undefined : served),
    ...registrationCommands('C5GREG', served?.on5gCore ? served : undefined),
    ...operatorCommands(served),
  ];
}
