import { type Header, headerLines } from '../sip/headers.js';
import type { RequestDraft } from '../sip/message.js';

export interface RegisterFields {
  requestUri: string;
  identity: string;
  fromTag: string;
  callId: string;
  sequence: number;
  /** Left out to fetch the bindings. */
  binding?: { contactUri: string; instanceId: string; regId?: number; featureTags: string; expires: number };
  /** Authorization and the like. */
  otherHeaders: readonly Header[];
}

/** TS 24.229 5.1.1.2.1, as table A.1.1 of TS 34.229-1 checks it. */
export function buildRegister(fields: RegisterFields): RequestDraft {
  const { identity, binding } = fields;
  const regId = binding?.regId ? `;reg-id=${binding.regId}` : '';
  return {
    method: 'REGISTER',
    uri: fields.requestUri,
    headers: [
      ['From', `<${identity}>;tag=${fields.fromTag}`],
      ['To', `<${identity}>`],
      ['Call-ID', fields.callId],
      ['CSeq', `${fields.sequence} REGISTER`],
      ...headerLines(
        'Contact',
        binding && `<${binding.contactUri}>;+sip.instance="<${binding.instanceId}>"${regId}${binding.featureTags}`,
      ),
      ...headerLines('Expires', binding && String(binding.expires)),
      ['Supported', regId ? 'path, gruu, outbound' : 'path, gruu'],
      ...fields.otherHeaders,
    ],
  };
}
