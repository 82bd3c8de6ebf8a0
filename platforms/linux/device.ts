// The client and its services, as a configuration file describes them.

import { refuse } from '../../src/client/checks.js';
import { readSettingsFile } from '../../src/client/settings-file.js';
import { ImsClient, openSim, type SimAdapter } from '../../src/index.js';
import { Calls } from '../../src/services/call/index.js';
import { Sms } from '../../src/services/sms/index.js';
import { pinSource } from '../cli/sim-pin.js';
import { type Config, configOf } from './config.js';

export interface Device {
  socket: string;
  client: ImsClient;
  sms?: Sms;
  calls?: Calls;
  /** Of the calls' PCM. */
  sampleRate: number;
}

const DEFAULT_SAMPLE_RATE = 16000;

function openConfiguredSim({ source, pin, ...options }: NonNullable<Config['sim']>): Promise<SimAdapter> {
  if (pin !== undefined && !/^\d{4,8}$/.test(pin.trim()))
    refuse('the file that sim.pinFile names must hold 4 to 8 digits');
  return openSim(source, { ...options, pin: pinSource(pin?.trim()) });
}

/** Checks all that can be checked without the card and the network, and touches neither. */
export function loadDevice(configPath: string): Promise<Device> {
  return readSettingsFile(configPath, async (data) => {
    const config = await configOf(data, configPath);
    const sim = config.sim && (await openConfiguredSim(config.sim));
    try {
      const client = new ImsClient({ ...config.client, sim });
      const sms = config.sms && new Sms(client, config.sms);
      const calls = config.calls && new Calls(client, { sampleRate: DEFAULT_SAMPLE_RATE, ...config.calls });
      return { socket: config.socket, client, sms, calls, sampleRate: config.calls?.sampleRate ?? DEFAULT_SAMPLE_RATE };
    } catch (error) {
      await sim?.close?.();
      throw error;
    }
  });
}
