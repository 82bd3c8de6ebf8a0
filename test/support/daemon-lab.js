// The built lab for the daemon's tests, with a second phone that it can call, and that can call it.
import { ImsClient } from 'ims-ue';
import { Calls } from 'ims-ue/call';
import { Lab } from 'ims-ue/lab';
import { serve } from './serve.js';

const FRIEND = { impu: 'sip:+15550000007@example.org', password: 'secret' };
const messages = [];
let lab;
let calls;
let call;

serve({
  async start({ subscribers, ...options }) {
    lab = await Lab.start({ ...options, subscribers: [...subscribers, FRIEND], mechanisms: ['aka-ipsec', 'digest'] });
    lab.on('sip', (message) => messages.push(message));
    return { smsc: lab.smsc, echo: lab.echo };
  },
  bindings: () => lab.bindings,
  hasNotified: (address) => messages.some(({ summary, remote }) => summary === 'NOTIFY' && remote.startsWith(address)),
  terminate: (...details) => lab.terminate(...details),
  sendSms: (...details) => lab.sendSms(...details),
  async dial(number) {
    if (!calls) {
      const friend = new ImsClient({ account: FRIEND, pcscf: lab.pcscf[0] });
      calls = new Calls(friend);
      await friend.register();
    }
    call = await calls.dial(number);
    call.on('transfer', (request) => request.accept());
  },
  callEnded: () => call.ended.then(({ reason, error }) => ({ reason, status: error?.status })),
});
