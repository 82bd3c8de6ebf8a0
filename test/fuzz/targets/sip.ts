// Datagrams, and the same bytes as a stream that is cut anywhere.
import assert from 'node:assert/strict';
import { Dialog } from '../../../src/sip/dialog.js';
import { parseAddress, parseDigest } from '../../../src/sip/fields.js';
import { StreamFramer } from '../../../src/sip/framer.js';
import { serializeMessage } from '../../../src/sip/message.js';
import { bodyOfType } from '../../../src/sip/multipart.js';
import { MAX_MESSAGE_SIZE, parseMessage } from '../../../src/sip/parser.js';
import { sameUri } from '../../../src/sip/uri.js';
import { parseXmlBody } from '../../../src/sip/xml.js';
import { redactBody, redactHeader } from '../../../src/trace/trace.js';
import { bareEndpoint } from '../../support/bare-endpoint.js';
import { sipText } from '../../support/sip-text.js';
import { withTrueLength } from '../../support/virtual/world.js';

const XML = '<?xml version="1.0"?>\r\n<r a="1"><!-- c --><b>x &amp; &#233;\r\n</b><![CDATA[y]]></r>';
const PARTS = `--b\r\nContent-Type: text/plain\r\n\r\na=crypto:1 inline:abc\r\n--b\r\nc: text/xml\r\n\r\n${XML}\r\n--b--\r\n`;
const VALID = [
  sipText('MESSAGE', { 'Content-Type': 'multipart/mixed;boundary="b"' }, PARTS),
  sipText('NOTIFY', { 'Content-Type': 'text/xml', Subject: 'one\r\n two' }, XML),
  sipText('INVITE', { m: '"A, \\"B\\"" <sip:a%20b@[2001:db8::1]:5060;lr>;expires=5, <tel:+1-555>' }),
  sipText(401, { 'WWW-Authenticate': 'Digest realm="a", nonce="bm9uY2U=", qop="auth,auth-int", ck="00"' }),
];

function readEverything(message) {
  assert.deepEqual(parseMessage(serializeMessage(message)).body, message.body);
  for (const [name, value] of message.headers) {
    parseDigest(redactHeader(name, value));
    sameUri(parseAddress(value).uri, 'sip:a@b');
  }
  for (const contact of message.headers.list('Contact')) parseAddress(contact);
  if (message.method) Dialog.answering(message, 'tag').request('BYE');
  redactBody(message.body);
  const xml = bodyOfType(message, 'text/xml');
  if (xml) parseXmlBody(xml, 'r');
}

export async function start({ random, mutate }) {
  const server = await bareEndpoint();
  // It lasts until it fails, as on a connection.
  let framer = new StreamFramer();
  const asStream = (bytes) => {
    const step = random.pick([1, 7, 1400, bytes.length]);
    const messages = [];
    try {
      for (let at = 0; at < bytes.length; at += step) {
        framer.push(bytes.subarray(at, at + step));
        for (let message = framer.next(); message; message = framer.next()) messages.push(message);
      }
    } catch (error) {
      framer = new StreamFramer();
      throw error;
    }
    return messages;
  };
  return {
    next() {
      const text = mutate(random.pick(VALID), MAX_MESSAGE_SIZE - 16).toString('latin1');
      const bytes = Buffer.from(random.chance(0.8) ? withTrueLength(text) : text, 'latin1');
      // A socket's callback has nobody to catch for it, so here not even an ImsError may come out.
      assert.doesNotThrow(() => server.receive(bytes));
      server.fireTimers();
      server.errors.length = 0;
      const messages = random.chance(0.5) ? [parseMessage(bytes)] : asStream(bytes);
      messages.forEach(readEverything);
      return messages.length > 0;
    },
  };
}
