import { type Command, Option } from 'commander';
import { openSim, type SimAdapter } from '../../src/index.js';

export interface SimFlags {
  sim: string;
  imsi?: string;
  mncLength?: '2' | '3';
}

export function addSimOptions(command: Command): Command {
  return command
    .requiredOption('--sim <sim>', 'a credentials file: {"imsi": "…", "k": "<32 hex>", "opc": "<32 hex>"}')
    .option('--imsi <imsi>', 'the subscriber to take from a credentials file')
    .addOption(new Option('--mnc-length <digits>', 'overrides what the SIM says').choices(['2', '3']));
}

export function openSimFromFlags({ sim, imsi }: SimFlags): Promise<SimAdapter> {
  return openSim(sim, { imsi });
}

export function mncLengthFromFlags({ mncLength }: SimFlags): 2 | 3 | undefined {
  return mncLength && (Number(mncLength) as 2 | 3);
}
