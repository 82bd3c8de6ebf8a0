// An application of the built package. It registers, says so, and stays registered until its input ends.
import { ImsClient, openSim } from 'ims-ue';

const [credentials, pcscf, stateDirectory] = process.argv.slice(2);
const client = new ImsClient({ sim: await openSim(credentials, { stateDirectory }), pcscf, stateDirectory });
let backend;
client.on('security', (change) => ({ backend } = change));
await client.register();
process.stdout.write(backend);
process.stdin.resume().on('end', () => {
  process.exitCode = client.state === 'registered' ? 0 : 1;
  void client.close();
});
