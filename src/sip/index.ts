export type { SipHeaders } from './headers.js';
export { type SipMessage, type SipRequest, type SipResponse, serializeMessage } from './message.js';
export { parseMessage } from './parser.js';
