// The built lab, in the core's namespace, under a test's control.
import { setTimeout as sleep } from 'node:timers/promises';
import { Lab } from 'ims-ue/lab';
import { serve } from './serve.js';

let lab;
let stream;
let acknowledged = 0;
const messages = [];
const passOn = (name) => [name, async (...args) => void (await lab[name](...args))];

serve({
  ...Object.fromEntries(['inject', 'reauthenticate', 'terminate', 'resetConnections', 'restart', 'close'].map(passOn)),
  async start(options, keepsMessages = true) {
    lab = await Lab.start(options);
    if (keepsMessages) lab.on('sip', (message) => messages.push(message));
  },
  bindings: () => lab.bindings,
  certificate: () => lab.certificate,
  messages: () => messages,
  sendUssd: (...args) => lab.sendUssd(...args),
  /** Hands the centre all of them at once. `acknowledged` then counts those that the device has confirmed. */
  queueSms(imsi, all) {
    const sendings = all.map((sms) => lab.sendSms(imsi, sms).then(() => acknowledged++));
    // They are rejected if the lab closes first.
    void Promise.allSettled(sendings);
  },
  acknowledged: () => acknowledged,
  request: async (imsi, request) => (await lab.request(imsi, request)).status,

  /** Sends OPTIONS at a steady rate, without waiting for the answers. */
  startStream(imsi, interval) {
    const outcomes = [];
    const state = { running: true };
    const sending = (async () => {
      for (let count = 0; state.running && count < 100_000; count++, await sleep(interval)) {
        outcomes.push(
          lab.request(imsi, { method: 'OPTIONS' }).then(
            ({ status }) => status,
            ({ message }) => message,
          ),
        );
      }
    })();
    stream = { state, sending, outcomes };
  },
  /** Waits for the requests that have been sent so far, while the stream goes on. */
  async settleStream() {
    await Promise.all(stream?.outcomes ?? []);
  },
  async stopStream() {
    stream.state.running = false;
    await stream.sending;
    return Promise.all(stream.outcomes);
  },
});
