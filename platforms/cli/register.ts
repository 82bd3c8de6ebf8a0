import type { Command } from 'commander';
import { ImsClient, type ImsClientOptions } from '../../src/index.js';
import { accessNetworkOf } from '../../src/registration/access-network.js';
import { addSecurityOptions, collectList, ipsecFromFlags, type SecurityFlags, wholeNumber } from './client-options.js';
import { type OutputOptions, showEvents } from './output.js';
import { untilInterrupted } from './signals.js';
import { addSimOptions, mncLengthFromFlags, openSimFromFlags, type SimFlags } from './sim-options.js';

interface RegisterFlags extends SimFlags, SecurityFlags, OutputOptions {
  pcscf: string[];
  localAddress?: string;
  imei?: string;
  access?: string;
  feature?: string[];
  expires?: number;
  once?: boolean;
  retry?: boolean;
}

const EXAMPLES = `
Examples:
  ims-ue register --sim subscriber.json --pcscf 192.0.2.1 --once --trace
  ims-ue register --sim subscriber.json --pcscf [2001:db8::1]:5060 --transport tcp \\
      --access 3GPP-E-UTRAN-FDD=0010100010000101 --feature +g.3gpp.smsip

It needs CAP_NET_ADMIN, and for user-space ESP CAP_NET_RAW too.`;

export function addRegisterCommand(program: Command): void {
  const command = addSimOptions(program.command('register'))
    .description('register, and stay registered until interrupted')
    .requiredOption('--pcscf <host[:port]>', 'the P-CSCF; repeat it to give fall-backs', collectList);
  addSecurityOptions(command)
    .option('--local-address <ip>', 'the address to register (default: as the route to the P-CSCF gives)')
    .option('--imei <digits>', 'for the instance id')
    .option(
      '--access <type[=place]>',
      'for P-Access-Network-Info: an access type, with its cell id, BSSID or DSL location',
    )
    .option('--feature <tag[=value]>', 'a Contact feature tag; repeat it for more', (tag, tags: string[] = []) => [
      ...tags,
      tag,
    ])
    .option('--expires <seconds>', 'the duration to ask for (default: 600000)', wholeNumber)
    .option('--once', 'register, de-register and exit')
    .option('--retry', 'keep trying, with back-off, if the first registration fails')
    .option('--trace', 'show the SIP messages too')
    .option('--json', 'print a JSON line for each event')
    .addHelpText('after', EXAMPLES)
    .action(register);
}

function nameAndValue(text: string): [string, string | undefined] {
  const equals = text.indexOf('=');
  return equals < 0 ? [text, undefined] : [text.slice(0, equals), text.slice(equals + 1)];
}

function optionsFromFlags(flags: RegisterFlags): Omit<ImsClientOptions, 'sim'> {
  const { pcscf, transport, localAddress, imei, expires, access, feature = [] } = flags;
  return {
    ...{ pcscf, transport, localAddress, imei, expires },
    ipsec: ipsecFromFlags(flags),
    mncLength: mncLengthFromFlags(flags),
    accessNetwork: access === undefined ? undefined : accessNetworkOf(...nameAndValue(access)),
    featureTags: Object.fromEntries(feature.map(nameAndValue).map(([name, value]) => [name, value ?? true])),
  };
}

async function register(flags: RegisterFlags): Promise<void> {
  const options = optionsFromFlags(flags);
  const sim = await openSimFromFlags(flags);
  let client: ImsClient;
  try {
    client = new ImsClient({ ...options, sim });
  } catch (error) {
    await sim.close?.();
    throw error;
  }
  showEvents(client, flags);
  await untilInterrupted(async (signal) => {
    try {
      await client.register({ signal, retry: flags.retry });
      if (flags.once || signal.aborted) return;
      await new Promise((resolve, reject) => {
        signal.addEventListener('abort', resolve);
        client.once('failed', ({ error }) => reject(error));
      });
    } finally {
      await client.close();
    }
  });
}
