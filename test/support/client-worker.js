// A client in a worker thread or a cluster's worker. It sends word at the network's first NOTIFY.
import { parentPort, workerData } from 'node:worker_threads';
import { ImsClient, openSim } from 'ims-ue';

const { simFile, options, hangs } = workerData ?? JSON.parse(process.argv[2]);
const client = new ImsClient({ sim: await openSim(simFile), ...options });
client.on('sip', ({ summary }) => {
  if (summary !== 'NOTIFY') return;
  if (parentPort) parentPort.postMessage('notified');
  else process.send('notified');
  while (hangs);
});
process.once('message', () => client.close().then(() => process.disconnect()));
await client.register();
