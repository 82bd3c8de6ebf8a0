import { type Command, Option } from 'commander';
import { type OpenSimOptions, openSim, type SimAdapter } from '../../src/index.js';
import { wholeNumber } from './client-options.js';
import { pinSource } from './sim-pin.js';

export interface SimFlags extends Pick<OpenSimOptions, 'imsi' | 'atMethod' | 'baudRate' | 'allowLastPinTry'> {
  sim: string;
  mncLength?: '2' | '3';
}

export function addSimOptions(command: Command, { isRequired } = { isRequired: true }): Command {
  return command
    .addOption(
      new Option(
        '--sim <sim>',
        'pcsc, pcsc:READER, at:DEVICE, or a credentials file such as {"imsi": "…", "k": "<32 hex>", "opc": "<32 hex>"}',
      ).makeOptionMandatory(isRequired),
    )
    .option('--imsi <imsi>', 'the subscriber to take from a credentials file, or to expect on a card')
    .addOption(new Option('--mnc-length <digits>', 'overrides what the SIM says').choices(['2', '3']))
    .addOption(
      new Option('--at-method <name>', 'how a modem reaches its SIM (default: the first that works)').choices([
        'cgla',
        'csim',
      ]),
    )
    .option('--baud-rate <number>', "of a modem's port (default: 115200)", wholeNumber)
    .option('--allow-last-pin-try', 'send the PIN, from IMS_UE_PIN or a prompt, even if a wrong one blocks the card');
}

export function openSimFromFlags({ sim, imsi, atMethod, baudRate, allowLastPinTry }: SimFlags): Promise<SimAdapter> {
  return openSim(sim, { imsi, atMethod, baudRate, allowLastPinTry, pin: pinSource() });
}

export function mncLengthFromFlags({ mncLength }: Pick<SimFlags, 'mncLength'>): 2 | 3 | undefined {
  return mncLength && (Number(mncLength) as 2 | 3);
}
