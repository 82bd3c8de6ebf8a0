// node examples/stay-registered.mjs SIM PCSCF
// Keeps a device registered until Ctrl-C, and says why whenever it is not.
import { once } from 'node:events';
import { ImsClient, openSim } from 'ims-ue';

const [sim, pcscf] = process.argv.slice(2);
const client = new ImsClient({ sim: await openSim(sim), pcscf });

client.on('registered', ({ identities }) => console.log(`Reachable as ${identities[0]}`));
client.on('retrying', ({ delay, error }) => console.log(`${error.message}. Again in ${Math.round(delay)} s`));
client.on('failed', ({ error }) => console.log(`${error.message}. ${error.hint}`));

// It rejects only when the client is closed or gives up, which the `failed` listener reports.
client.register({ retry: true }).catch(() => {});
await once(process, 'SIGINT');
await client.close();
