// A network that a test plays by hand, in text, so that none of the SDK's own SIP is on that side.
import assert from 'node:assert/strict';
import { Calls } from '../../../src/services/call/index.js';
import { peerSdp } from '../media.js';
import { headerOf, headersOf, PCSCFS, SECOND, testWorld } from './world.js';

export const FAR = PCSCFS[0];
export const PATH = `<sip:term@${FAR};lr>`;
export const OWN = 'sip:+15550000042@example.org';
export const bodyOf = (text) => text.slice(text.indexOf('\r\n\r\n') + 4);
export const statusOf = (text) => Number(text.split(' ')[1]);
export const tagIn = (text, name) => /;tag=([^;]+)/.exec(headerOf(text, name))?.[1];
export const pcma = (lines = [], port = 5004) => peerSdp('RTP/AVP 8', lines, { address: FAR, port });
export const RELIABLE = (rseq, ...tags) => [`Require: ${['100rel', ...tags].join(', ')}`, `RSeq: ${rseq}`];
export const qos = (local, remote, ...more) => [
  `a=curr:qos local ${local}`,
  `a=curr:qos remote ${remote}`,
  'a=des:qos mandatory local sendrecv',
  'a=des:qos mandatory remote sendrecv',
  ...more,
];

function compose(start, lines, body = '') {
  const isTyped = !body || lines.some((line) => /^(content-type|c):/i.test(line));
  const type = isTyped ? [] : ['Content-Type: application/sdp'];
  return [start, ...lines, ...type, `Content-Length: ${Buffer.byteLength(body)}`, '', body].join('\r\n');
}

export async function farEnd(t, options = {}, clientOptions = {}) {
  const account = { impu: OWN };
  const world = await testWorld(t, { client: { mechanisms: 'nass', account, ...clientOptions }, lab: { port: 5999 } });
  const { time, core, client } = world;
  const unread = [];
  let ue;
  let count = 0;
  const send = (text) => void port.send(Buffer.from(text), ue);
  const reply = (request, status, { lines = [], body, tag = 'far' } = {}) => {
    const copied = ['Via', 'From', 'Call-ID', 'CSeq'].flatMap((name) =>
      headersOf(request, name).map((value) => `${name}: ${value}`),
    );
    const to = `To: ${headerOf(request, 'To')}${tagIn(request, 'To') ? '' : `;tag=${tag}`}`;
    const contact = request.startsWith('REGISTER') ? [] : [`Contact: <sip:${tag}@${FAR}>`];
    send(compose(`SIP/2.0 ${status} Scripted`, [...copied, to, ...contact, ...lines], body));
  };
  const port = await core.network.openDatagramPort({ address: FAR, port: 5060 }, (bytes, from) => {
    const text = bytes.toString();
    ue = from;
    if (text.startsWith('SUBSCRIBE')) reply(text, 489);
    else if (!text.startsWith('REGISTER')) unread.push(text);
    else if (clientOptions.account?.password && text.includes('response=""'))
      reply(text, 401, { lines: ['WWW-Authenticate: Digest realm="example.org", nonce="1"'] });
    else {
      const lines = [`Contact: ${headerOf(text, 'Contact')}`, `Path: ${PATH}`, `P-Associated-URI: <${OWN}>`];
      reply(text, 200, { lines });
    }
  });
  const take = (pattern) => {
    const index = unread.findIndex((text) => pattern.test(text));
    return index < 0 ? undefined : unread.splice(index, 1)[0];
  };
  const patternOf = (what, method = '') =>
    typeof what === 'number' ? new RegExp(`^SIP/2.0 ${what}.*CSeq: \\d+ ${method}`, 's') : new RegExp(`^${what} `);

  /** Our side of a dialog, whichever side began it. */
  const dialog = (ids) => ({
    ...ids,
    sequence: 0,
    send(
      method,
      {
        lines = [],
        body,
        sequence = method === 'ACK' ? this.invited : ++this.sequence,
        branch = `z9hG4bK${++count}`,
      } = {},
    ) {
      if (method === 'INVITE') Object.assign(this, { invited: sequence, branch });
      const head = [
        `Via: SIP/2.0/UDP ${FAR};branch=${branch}`,
        'Max-Forwards: 70',
        `From: ${this.from}`,
        `To: ${this.to}`,
      ];
      const tail = [`Call-ID: ${this.callId}`, `CSeq: ${sequence} ${method}`, `Contact: <sip:far@${FAR}>`];
      send(compose(`${method} ${OWN} SIP/2.0`, [...head, ...tail, ...lines], body));
    },
    /** Sends a request, and returns its final response. A refusal of an INVITE is acknowledged. */
    async ask(method, details) {
      this.send(method, details);
      const pattern = new RegExp(
        `^SIP/2.0 [2-6].*Call-ID: ${this.callId}\r.*CSeq: ${details?.sequence ?? this.sequence} ${method}`,
        's',
      );
      const response = await far.next(pattern);
      if (method === 'INVITE' && statusOf(response) >= 300) this.send('ACK', { branch: this.branch });
      return response;
    },
    learn(response) {
      this.to = headerOf(response, 'To');
      return response;
    },
  });

  const far = {
    reply,

    /** The next request with this method, or response with this status and method. */
    async next(what, method, within = 5 * SECOND) {
      let found;
      await time.run(within, () => (found ??= take(what instanceof RegExp ? what : patternOf(what, method))));
      return found ?? assert.fail(`No ${what} came, only: ${unread.map((text) => text.split('\r')[0])}`);
    },
    async expectNo(what, method, within = 200) {
      await time.run(within);
      assert.equal(take(patternOf(what, method)), undefined);
    },
    forget: () => void unread.splice(0),
    dialogOf: (invite, tag = 'far') =>
      dialog({
        callId: headerOf(invite, 'Call-ID'),
        from: `${headerOf(invite, 'To')};tag=${tag}`,
        to: headerOf(invite, 'From'),
      }),
    newDialog: () =>
      dialog({ callId: `call-${++count}`, from: '<sip:+15550000007@example.org>;tag=far', to: `<${OWN}>` }),
  };

  const calls = new Calls(client, { codecs: ['PCMA', 'PCMU'], ...options });
  const offered = [];
  calls.on('incoming', (call) => offered.push(call));
  await world.register();

  async function dial(to = '+15550000007', dialOptions = undefined) {
    const call = await world.finish(calls.dial(to, dialOptions));
    return { call, invite: await far.next('INVITE') };
  }
  return Object.assign(world, {
    ...{ far, calls, offered, dial },
    /** An outgoing call that is answered. The peer holds it unless told otherwise, since it sends no audio. */
    async connect({ lines = ['Allow: UPDATE'], body = pcma(['a=sendonly']) } = {}) {
      const { call, invite } = await dial();
      reply(invite, 200, { lines, body });
      await far.next('ACK');
      return { call, invite, peer: far.dialogOf(invite) };
    },
    /** An incoming call that rings. */
    async ring({ lines = [], body = pcma() } = {}) {
      const peer = far.newDialog();
      peer.send('INVITE', { lines, body });
      const ringing = await far.next(180);
      return { peer, ringing, call: offered.at(-1) };
    },
  });
}
