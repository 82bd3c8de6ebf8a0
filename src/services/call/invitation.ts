// The first INVITE of an MMTel call (TS 24.229 5.1.3.1, IR.92 2.2.4).
import type { Clock } from '../../base/clock.js';
import { type Random, randomToken } from '../../base/random.js';
import type { Line, OriginOptions } from '../../registration/line.js';
import type { Header } from '../../sip/headers.js';
import { multipart } from '../../sip/multipart.js';
import { PIDF_TYPE, SDP_TYPE } from '../media-types.js';
import { IMS_XML_TYPE, type Location, writePosition } from './emergency.js';
import { SDP } from './machine/basics.js';
import type { Invitation } from './machine/types.js';

const MMTEL = 'urn:urn-7:3gpp-service.ims.icsi.mmtel';
export const FEATURE_TAGS = { '+g.3gpp.icsi-ref': MMTEL, audio: true };

export interface DialOptions extends OriginOptions {
  /** Sent only in an emergency call. */
  location?: Location;
}

export function invitationFor(
  line: Line,
  to: string,
  options: DialOptions,
  host: { clock: Clock; random: Random },
): Invitation {
  const { location } = options;
  const opening = line.dialog(to, {
    ...options,
    acceptContact: { '+g.3gpp.icsi-ref': MMTEL, ...options.acceptContact },
  });
  const contentId = `${randomToken(host.random, 9)}@${line.domain}`;
  const headers: Header[] = [
    ['P-Preferred-Service', MMTEL],
    ['Accept', `${SDP_TYPE}, ${IMS_XML_TYPE}`],
    ['P-Early-Media', 'supported'],
  ];
  // RFC 6442
  if (location) {
    headers.push(
      ['Geolocation', `<${'uri' in location ? location.uri : `cid:${contentId}`}>`],
      ['Geolocation-Routing', 'yes'],
    );
  }
  const pack: Invitation['pack'] = (sdp) => {
    const body = Buffer.from(sdp);
    if (!location || 'uri' in location) return { type: SDP, body };
    const about: Header[] = [
      ['Content-Type', PIDF_TYPE],
      ['Content-ID', `<${contentId}>`],
      ['Content-Disposition', 'render;handling=optional'],
    ];
    return multipart(randomToken(host.random, 12), [
      { headers: [SDP], body },
      { headers: about, body: writePosition(location, line.identities[0] ?? '', host.clock.date()) },
    ]);
  };
  return { opening, headers, pack };
}
