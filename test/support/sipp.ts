// SIPp as the other party, behind the proxy of kamailio-proxy.cfg. A scenario is a list of the steps below.
import assert from 'node:assert/strict';
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { ACCOUNT } from './fixtures.js';
import { IPV4, until } from './hosts.js';

export const SIPP = 'sip:sipp@example.org';
const PORT = '5090';
const CONTACT = 'Contact: <sip:sipp@[local_ip]:[local_port]>';
const VIA = 'Via: SIP/2.0/UDP [local_ip]:[local_port];branch=[branch]';

const INVITE_HEADERS = { from: 'From', to: 'To', cseq: 'CSeq' };
const KEEP_PATH = `<nop><action><assignstr assign_to="vias" value="[last_Via:]"/>
  <assignstr assign_to="recorded" value="[last_Record-Route:]"/></action></nop>`;

export function sdp(version, lines = [], format = '8') {
  const session = ['v=0', `o=- 1 ${version} IN IP4 [local_ip]`, 's=-', 'c=IN IP4 [local_ip]', 't=0 0'];
  return [...session, `m=audio [media_port] RTP/AVP ${format}`, ...lines];
}

function send(lines, body = []) {
  const type = body.length > 0 ? ['Content-Type: application/sdp'] : [];
  return `<send><![CDATA[\n${[...lines, ...type, 'Content-Length: [len]', '', ...body].join('\n')}\n]]></send>`;
}

/** SIPp fails the call unless each of `checks` matches the message. `keep` maps variables to headers. */
function receive(attributes, checks, keep = {}) {
  const actions = [
    ...checks.map((pattern) => `<ereg regexp="${pattern}" search_in="msg" check_it="true" assign_to="unused"/>`),
    ...Object.entries(keep).map(
      ([name, header]) => `<ereg regexp="[^ ].*" search_in="hdr" header="${header}:" assign_to="${name}"/>`,
    ),
  ];
  return `<recv ${attributes}><action>${actions.join('')}</action></recv>`;
}

export const step = {
  request: (method, ...checks) => receive(`request="${method}"`, checks),
  response: (status, ...checks) => receive(`response="${status}"`, checks),
  maybe: (status) => `<recv response="${status}" optional="true"/>`,
  /** To the request just received. */
  reply: (status, lines = [], body = undefined) =>
    send(
      [
        `SIP/2.0 ${status} SIPp`,
        '[last_Via:]',
        '[last_From:]',
        '[last_To:]',
        '[last_Call-ID:]',
        '[last_CSeq:]',
        CONTACT,
        ...lines,
      ],
      body,
    ),

  /** As the callee. The INVITE's headers are kept, since other requests come before its answers. */
  invited: (...checks) => receive('request="INVITE" rrs="true"', checks, INVITE_HEADERS) + KEEP_PATH,
  reinvited: (...checks) => receive('request="INVITE"', checks, INVITE_HEADERS) + KEEP_PATH,
  answer: (status, lines = [], body = undefined, tag = 'sipp') =>
    send(
      [
        `SIP/2.0 ${status} SIPp`,
        '[$vias]',
        '[$recorded]',
        'From: [$from]',
        `To: [$to];tag=${tag}`,
        'Call-ID: [call_id]',
        'CSeq: [$cseq]',
        CONTACT,
        ...lines,
      ],
      body,
    ),
  answerAgain: (status, body = undefined) =>
    send(
      [
        `SIP/2.0 ${status} SIPp`,
        '[$vias]',
        'From: [$from]',
        'To: [$to]',
        'Call-ID: [call_id]',
        'CSeq: [$cseq]',
        CONTACT,
      ],
      body,
    ),
  calleeSends: (method, sequence, lines = [], body = undefined, via = VIA) =>
    send(
      [
        `${method} [next_url] SIP/2.0`,
        via,
        '[routes]',
        'Max-Forwards: 70',
        'From: [$to];tag=sipp',
        'To: [$from]',
        'Call-ID: [call_id]',
        `CSeq: ${sequence} ${method}`,
        CONTACT,
        ...lines,
      ],
      body,
    ),

  /** As the caller: an INVITE, its CANCEL, or the ACK of its refusal. */
  opens: (method, sequence, lines = [], body = undefined, branch = sequence) =>
    send(
      [
        `${method} ${ACCOUNT.impu} SIP/2.0`,
        onBranch(branch),
        'Max-Forwards: 70',
        `From: <${SIPP}>;tag=sipp`,
        `To: <${ACCOUNT.impu}>${method === 'ACK' ? '[peer_tag_param]' : ''}`,
        'Call-ID: [call_id]',
        `CSeq: ${sequence} ${method}`,
        CONTACT,
        ...lines,
      ],
      body,
    ),
  /** A response that makes the dialog. Its RSeq is kept. */
  dialog: (status, ...checks) => receive(`response="${status}" rrs="true"`, checks, { rseq: 'RSeq', peer: 'To' }),
  callerSends: (method, sequence, lines = [], body = undefined, via = VIA) =>
    send(
      [
        `${method} [next_url] SIP/2.0`,
        via,
        '[routes]',
        'Max-Forwards: 70',
        `From: <${SIPP}>;tag=sipp`,
        'To: [$peer]',
        'Call-ID: [call_id]',
        `CSeq: ${sequence} ${method}`,
        CONTACT,
        ...lines,
      ],
      body,
    ),
};

/** A Via that several messages of one transaction can share. */
export function onBranch(name) {
  return VIA.replace('[branch]', `z9hG4bK-[pid]-${name}`);
}

/** Resolves once SIPp listens. Its `done()` then checks that the scenario ran to its end. */
export async function startSipp(hosts, steps, { to = IPV4.pcscf, flags = [] } = {}) {
  const [file, log] = ['xml', 'log'].map((ending) => join(hosts.folder, `sipp.${ending}`));
  const text = steps.join('\n');
  // SIPp refuses a variable that is set and never read.
  const variables = new Set([...text.matchAll(/assign_to="(\w+)"/g)].map(([, name]) => name));
  const references = variables.size > 0 ? `<Reference variables="${[...variables]}"/>` : '';
  writeFileSync(file, `<?xml version="1.0"?>\n<scenario name="test">\n${text}\n${references}\n</scenario>\n`);
  const common = [
    '-sf',
    file,
    '-i',
    IPV4.pcscf,
    '-p',
    PORT,
    '-m',
    '1',
    '-nostdin',
    '-recv_timeout',
    '20s',
    '-trace_err',
    '-error_file',
    log,
  ];
  const sipp = hosts.core.start('sipp', [to, ...common, ...flags]);
  await until(() => sipp.status !== undefined || hosts.core.run('ss', '-Hlun').includes(`:${PORT}`));
  const checked = sipp.done.then(({ status, stderr }) =>
    assert.equal(status, 0, existsSync(log) ? readFileSync(log, 'utf8') : stderr),
  );
  return { done: () => checked };
}

export async function registerSipp(hosts) {
  const register = (sequence, lines = []) =>
    send([
      'REGISTER sip:example.org SIP/2.0',
      VIA,
      'Max-Forwards: 70',
      `From: <${SIPP}>;tag=1`,
      `To: <${SIPP}>`,
      'Call-ID: [call_id]',
      `CSeq: ${sequence} REGISTER`,
      CONTACT,
      ...lines,
    ]);
  const steps = [
    register(1),
    '<recv response="401" auth="true"/>',
    register(2, ['[authentication]']),
    step.response(200),
  ];
  await (await startSipp(hosts, steps, { flags: ['-au', 'sipp', '-ap', ACCOUNT.password] })).done();
}
