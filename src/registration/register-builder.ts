import { type Header, headerLines } from '../sip/headers.js';
import type { RequestDraft } from '../sip/message.js';

export interface RegisterFields {
  domain: string;
  identity: string;
  fromTag: string;
  callId: string;
  sequence: number;
  /** Left out to fetch the bindings. */
  binding?: { contactUri: string; instanceId: string; featureTags: string; expires: number };
  /** Authorization and the like. */
  mechanismHeaders: readonly Header[];
  accessNetworkInfo?: string;
  userAgent?: string;
}

/** TS 24.229 5.1.1.2.1, as table A.1.1 of TS 34.229-1 checks it. */
export function buildRegister(fields: RegisterFields): RequestDraft {
  const { identity, binding } = fields;
  return {
    method: 'REGISTER',
    uri: `sip:${fields.domain}`,
    headers: [
      ['From', `<${identity}>;tag=${fields.fromTag}`],
      ['To', `<${identity}>`],
      ['Call-ID', fields.callId],
      ['CSeq', `${fields.sequence} REGISTER`],
      ...headerLines(
        'Contact',
        binding && `<${binding.contactUri}>;+sip.instance="<${binding.instanceId}>"${binding.featureTags}`,
      ),
      ...headerLines('Expires', binding && String(binding.expires)),
      ['Supported', 'path, gruu'],
      ...fields.mechanismHeaders,
      ...headerLines('P-Access-Network-Info', fields.accessNetworkInfo),
      ...headerLines('User-Agent', fields.userAgent),
    ],
  };
}
