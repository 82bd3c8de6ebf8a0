import { type Command, Option } from 'commander';
import { MECHANISM_NAMES } from '../../src/access/mechanisms.js';
import { DIGEST_ALGORITHMS } from '../../src/auth/algorithms.js';
import { addIpsecOptions, collectList, fileText, wholeNumber } from './client-options.js';
import type { LabFlags } from './lab/serve.js';
import { addOutputOptions } from './open-client.js';
import { mncLengthOption, SUBSCRIBERS_HELP } from './subscribers.js';

const EXAMPLES = `
Examples:
  ims-ue lab cards.csv --address 192.0.2.1 --trace
  ims-ue lab --impu sip:alice@example.org --password-file secret --address 192.0.2.1

For IPsec the device must be on another host or in another network namespace, and the lab needs CAP_NET_ADMIN.`;

export function addLabCommand(program: Command): void {
  const command = program
    .command('lab')
    .description('run a small IMS core until interrupted, for another device to register on')
    .argument('[subscribers]', SUBSCRIBERS_HELP)
    .addOption(mncLengthOption())
    .option('--impu <uri>', 'an account without a SIM; repeat it for more', collectList)
    .option('--password-file <file>', "holds everyone's digest password, unless IMS_UE_PASSWORD does", fileText)
    .addOption(
      new Option('--address <ip>', 'a local address to serve on; repeat it for more P-CSCFs')
        .argParser(collectList)
        .makeOptionMandatory(),
    )
    .option('--port <port>', 'for UDP and TCP (default: 5060)', wholeNumber)
    .option('--tls-port <port>', 'default: 5061', wholeNumber)
    .option('--wss-port <port>', 'default: 8443', wholeNumber)
    .option(
      '--mechanism <names>',
      `those to serve (default: aka-ipsec for SIMs, digest for accounts): ${MECHANISM_NAMES.join(', ')}`,
      collectList,
    )
    .option('--algorithm <names>', `digest algorithms, by preference: ${DIGEST_ALGORITHMS.join(', ')}`, collectList)
    .option('--cert <file>', 'its certificate, in PEM (default: it makes one and prints it)', fileText)
    .option('--key <file>', 'its key; IMS_UE_KEY_PASSPHRASE unlocks it', fileText)
    .option('--expires <seconds>', 'the most that it grants (default: 3600)', wholeNumber)
    .option('--challenge-always', 'authenticate every refresh and de-registration too');
  addOutputOptions(addIpsecOptions(command))
    .addHelpText('after', EXAMPLES)
    .action(async (path: string | undefined, flags: LabFlags) => (await import('./lab/serve.js')).serve(path, flags));
}
