// RP and TP messages in both directions, and an inbox that lasts for the whole run.
import assert from 'node:assert/strict';
import { Inbox } from '../../../src/services/sms/inbox.js';
import { readRp, writeRp } from '../../../src/services/sms/pdu/rp.js';
import {
  readIncoming,
  readSubmit,
  writeDeliver,
  writeStatusReport,
  writeSubmit,
} from '../../../src/services/sms/pdu/tpdu.js';
import { join, split } from '../../../src/services/sms/pdu/user-data.js';
import { messageOf, parseRecord, reportOf } from '../../../src/services/sms/records.js';
import { memoryStore } from '../../support/virtual/messaging.js';

const DATE = new Date('2025-01-15T12:00:00Z');
const CONTENTS = ['Hi {€}', 'long '.repeat(70), '👋'.repeat(80), Buffer.alloc(200, 7)];
const LARGEST_BODY = 1024;

export async function start({ random, mutate }) {
  let now = DATE.getTime();
  const store = memoryStore();
  const inbox = await Inbox.open({ store, capacity: 5000, now: () => now, notify: assert.fail });

  async function receive(tpdu) {
    now += 600_000;
    await inbox.add(tpdu, readIncoming(tpdu));
    await inbox.tidy();
    for (const record of inbox.inState('new')) {
      assert(messageOf(record) ?? reportOf(record));
      const stored = parseRecord(record.id, mutate(store.values.get(record.id), LARGEST_BODY).toString());
      if (typeof stored === 'object') messageOf(stored);
      await inbox.remove(record.id);
    }
  }

  return {
    async next() {
      const ports = random.pick([undefined, { destination: 2948, source: 9200 }]);
      const data = random.pick(split(random.pick(CONTENTS), random.between(0, 7), ports));
      const submit = { reference: 1, to: '+15550000042', wantsReport: true, data };
      const [sender, tpdu] = random.pick([
        ['network', writeDeliver(random.pick(['Bank', '+15550000007']), DATE, data)],
        ['network', writeStatusReport(submit, DATE, DATE, 0)],
        ['ue', writeSubmit(submit)],
      ]);
      const type = random.pick(['data', 'data', 'data', 'ack', 'error']);
      const valid = writeRp({ type, reference: 1, smsc: '+15555550100', cause: 22, tpdu }, sender);
      const message = readRp(mutate(valid, LARGEST_BODY), sender);
      if (message.type === 'data' && sender === 'ue') join([readSubmit(message.tpdu).data]);
      else if (message.type === 'data') await receive(message.tpdu);
      return true;
    },
  };
}
