import type { MechanismName } from '../../../src/access/mechanisms.js';
import { errnoOf } from '../../../src/base/errors.js';
import { refuse } from '../../../src/client/checks.js';
import { Lab, type LabOptions, type LabSubscriber } from '../../../src/lab/index.js';
import type { Credentials } from '../../../src/sim/credentials.js';
import { ladderNote } from '../../../src/trace/ladder.js';
import { mirrored } from '../../../src/trace/trace.js';
import { type ClientFlags, ipsecFromFlags, passwordFromFlags } from '../client-options.js';
import { messagePrinter, type OutputOptions, printJson, printNotice, show } from '../output.js';
import { Recorder, type RecordingFlags } from '../recording/recorder.js';
import { pause, untilInterrupted } from '../signals.js';
import type { SimFlags } from '../sim-options.js';
import { readSubscribers } from '../subscribers.js';
import { registerWatcher } from './registers.js';

type AsForClient = 'ipsec' | 'alg' | 'ealg' | 'mechanism' | 'algorithm' | 'cert' | 'key' | 'passwordFile';

export interface LabFlags
  extends Pick<LabOptions, 'port' | 'tlsPort' | 'wssPort' | 'expires' | 'challengeAlways'>,
    Pick<ClientFlags, AsForClient>,
    Pick<SimFlags, 'mncLength'>,
    OutputOptions,
    RecordingFlags {
  address: string[];
  impu?: string[];
}

/** Checked credentials, back in the form that the lab takes. */
function labSubscriberOf({ profile, ...secrets }: Credentials): LabSubscriber {
  const { imsi, mncLength, isim } = profile;
  if (secrets.algorithm === 'xor') return { imsi, mncLength, ...isim, ...secrets };
  const { operatorKey, ...rest } = secrets;
  const name = `${secrets.algorithm === 'tuak' ? 't' : ''}${operatorKey.kind}`;
  return { imsi, mncLength, ...isim, ...rest, [name]: operatorKey.value };
}

async function optionsOf(path: string | undefined, flags: LabFlags): Promise<LabOptions> {
  const { address, port, tlsPort, wssPort, expires, challengeAlways, cert, key, impu = [] } = flags;
  if (path === undefined && impu.length === 0) refuse('Give a file of subscribers, or --impu');
  // Via, Contact and the SAs all name the address, so a wildcard would serve nobody.
  if (address.some((one) => /^[0.:]+$/.test(one))) refuse('--address must be one that the device can reach');
  const sims = path === undefined ? [] : (await readSubscribers(path, flags)).map(labSubscriberOf);
  const usual: MechanismName[] = [
    ...(path === undefined ? [] : ['aka-ipsec' as const]),
    ...(impu[0] ? ['digest' as const] : []),
  ];
  const mechanisms = flags.mechanism ?? usual;
  const password = passwordFromFlags(flags);
  if (password === undefined && [mechanisms].flat().some((name) => name.startsWith('digest'))) {
    refuse('Digest needs a password, from --password-file or IMS_UE_PASSWORD');
  }
  if (mechanisms.includes('certificate'))
    refuse('Client certificates need certificateName, which only Lab.start() takes');
  return {
    ...{ address, port, tlsPort, wssPort, expires, challengeAlways, mechanisms, algorithms: flags.algorithm },
    subscribers: [...sims, ...impu.map((uri) => ({ impu: uri }))].map((one) => ({ ...one, password })),
    ipsec: ipsecFromFlags(flags),
    tls: { cert, key, passphrase: process.env.IMS_UE_KEY_PASSPHRASE },
    onNotice: (notice) => (flags.json ? printJson({ event: 'notice', ...notice }) : printNotice(notice.message)),
  };
}

function announce(lab: Lab, { subscribers, mechanisms }: LabOptions, flags: LabFlags): void {
  const { pcscf, tls, wss, smsc, echo } = lab;
  const certificate = flags.cert === undefined ? lab.certificate : undefined;
  const count = subscribers.length;
  show(flags, 'listening', { pcscf, tls, wss, subscribers: count, smsc, echo, certificate }, [
    `Serving ${count} subscriber${count === 1 ? '' : 's'} by ${[mechanisms].flat().join(', ')} at ${[...pcscf, ...tls, ...wss].join(', ')}`,
    `The SMS centre is ${smsc}, and a call to ${echo} is echoed.`,
    ...(certificate ? ['Give the device this certificate as its CA:', ...certificate.trim().split(/\r?\n/)] : []),
  ]);
}

function follow(lab: Lab, flags: LabFlags, recorder: Recorder): void {
  const printMessage = messagePrinter(flags);
  const watch = registerWatcher((event, details, words) => {
    recorder.note(words);
    show(flags, event, details, flags.trace ? ladderNote(words) : words);
  });
  lab.on('sip', (message) => {
    // A ladder has the UE on its left, whoever draws it.
    if (flags.trace) printMessage(flags.json ? message : mirrored(message));
    recorder.add(mirrored(message));
    watch(message);
  });
}

export async function serve(path: string | undefined, flags: LabFlags): Promise<void> {
  const options = await optionsOf(path, flags);
  const recorder = new Recorder(flags);
  await untilInterrupted((signal) =>
    recorder.during(async () => {
      const lab = await Lab.start(recorder.tap(options)).catch((error: Error) => {
        if (errnoOf(error.cause) !== 'EADDRNOTAVAIL') throw error;
        return refuse(`--address must be this host's own, and it does not have ${flags.address.join(' or ')}`);
      });
      follow(lab, flags, recorder);
      announce(lab, options, flags);
      await pause(Number.POSITIVE_INFINITY, signal);
      await lab.close();
    }),
  );
}
