import { ImsClient, openSim } from 'ims-ue';

const client = new ImsClient({ sim: await openSim('pcsc'), pcscf: ['192.0.2.1'] });
client.on('registered', ({ expires, identities }) => console.log(`Registered as ${identities[0]} for ${expires} s`));
await client.register(); // takes { signal }; the client then keeps itself registered
await client.close(); // de-registers and leaves nothing behind
