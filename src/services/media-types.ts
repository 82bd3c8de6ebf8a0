// Services that share a method tell their requests apart by these, whichever was added first.
export const SMS_TYPE = 'application/vnd.3gpp.sms';
export const USSD_TYPE = 'application/vnd.3gpp.ussd+xml';
export const SDP_TYPE = 'application/sdp';
export const PIDF_TYPE = 'application/pidf+xml';
