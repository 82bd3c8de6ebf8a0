import { ImsClient, loadProfile, openSim } from 'ims-ue';
import { Calls } from 'ims-ue/call';
import { Sms } from 'ims-ue/sms';
import { EMERGENCY_NUMBERS, SAMPLE_RATE } from '../settings.js';

export interface Phone {
  client: ImsClient;
  sms: Sms;
  calls: Calls;
  /** In the lab, whom there is to call and to write to. */
  labNumbers?: { echo: string; responder: string };
  close(): Promise<void>;
}

export interface Flags {
  sim: string;
  pcscf?: string;
  profile?: string;
  smsc?: string;
}

export function phoneOn(client: ImsClient, smsc?: string): Phone {
  const calls = new Calls(client, { sampleRate: SAMPLE_RATE, emergencyNumbers: EMERGENCY_NUMBERS });
  return { client, calls, sms: new Sms(client, { smsc }), close: () => client.close() };
}

export async function openPhone(flags: Flags): Promise<Phone> {
  const pin = process.env.IMS_UE_PIN;
  // Or each process that starts from now on would inherit it.
  delete process.env.IMS_UE_PIN;
  const profile = flags.profile ? await loadProfile(flags.profile) : {};
  const sim = await openSim(flags.sim, { pin: () => pin });
  return phoneOn(new ImsClient({ ...profile, sim, pcscf: flags.pcscf ?? profile.pcscf }), flags.smsc);
}
