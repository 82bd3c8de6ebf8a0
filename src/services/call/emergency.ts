// What is particular to an emergency INVITE (TS 24.229 5.1.6.8).
import { checkKeys, refuse } from '../../client/checks.js';
import { urisIn } from '../../sip/fields.js';
import type { SipResponse } from '../../sip/message.js';
import { bodyOfType } from '../../sip/multipart.js';
import { sameUri } from '../../sip/uri.js';
import { childrenNamed, escapeXml, parseXmlBody, textsNamed } from '../../sip/xml.js';

export const ANY_EMERGENCY = 'urn:service:sos';
export const IMS_XML_TYPE = 'application/3gpp-ims+xml';

/** WGS 84, in degrees. `radius` is the uncertainty in metres. */
export interface Position {
  latitude: number;
  longitude: number;
  radius?: number;
}

/** A position, or the URI where the network can fetch one. */
export type Location = Position | { uri: string };

export function isEmergencyUrn(text: string): boolean {
  return /^urn:service:sos(\.[a-z\d.-]+)?$/i.test(text);
}

export function checkLocation(location: Location): void {
  checkKeys('location', location, ['latitude', 'longitude', 'radius', 'uri']);
  if ('uri' in location) {
    if (!/^(https?|sips?|pres):[!#-;=?-~]+$/i.test(location.uri))
      refuse('location.uri must be an http, sip or pres URI');
    return;
  }
  const { latitude, longitude, radius = 0 } = location;
  const isWithin = (value: number, least: number, most: number): boolean =>
    typeof value === 'number' && value >= least && value <= most;
  if (!isWithin(latitude, -90, 90) || !isWithin(longitude, -180, 180) || !isWithin(radius, 0, 1e8)) {
    refuse('location must have a latitude from -90 to 90, a longitude from -180 to 180, and no negative radius');
  }
}

/** A PIDF-LO document (RFC 4119; RFC 5491 5.2.1, 5.2.3). */
export function writePosition({ latitude, longitude, radius }: Position, entity: string, at: Date): Buffer {
  const system = 'srsName="urn:ogc:def:crs:EPSG::4326"';
  const centre = `<gml:pos>${latitude.toFixed(6)} ${longitude.toFixed(6)}</gml:pos>`;
  const shape = radius
    ? `<gs:Circle ${system}>${centre}<gs:radius uom="urn:ogc:def:uom:EPSG::9001">${radius.toFixed(1)}</gs:radius></gs:Circle>`
    : `<gml:Point ${system}>${centre}</gml:Point>`;
  return Buffer.from(
    [
      '<?xml version="1.0" encoding="UTF-8"?>',
      '<presence xmlns="urn:ietf:params:xml:ns:pidf" xmlns:gp="urn:ietf:params:xml:ns:pidf:geopriv10"',
      ` xmlns:gml="http://www.opengis.net/gml" xmlns:gs="http://www.opengis.net/pidflo/1.0" entity="${escapeXml(entity)}">`,
      `<tuple id="device"><status><gp:geopriv><gp:location-info>${shape}</gp:location-info><gp:usage-rules/></gp:geopriv></status>`,
      `<timestamp>${at.toISOString()}</timestamp></tuple></presence>`,
    ].join(''),
  );
}

/** The service that a 380 calls for. Only our own P-CSCF may say so (5.1.3.1, 5.1.6.8.1). */
export function emergencyServiceIn(response: SipResponse, pcscf: string | undefined): string | undefined {
  const body = response.status === 380 ? bodyOfType(response, IMS_XML_TYPE) : undefined;
  if (!body || !pcscf || !urisIn(response.headers, 'P-Asserted-Identity').some((uri) => sameUri(uri, pcscf)))
    return undefined;
  try {
    const isEmergency = childrenNamed(parseXmlBody(body, 'ims-3gpp'), 'alternative-service').some(
      (service) =>
        textsNamed(service, 'type').includes('emergency') ||
        // The form before Release 8.
        childrenNamed(service, 'type').some((type) => childrenNamed(type, 'emergency').length > 0),
    );
    return isEmergency ? (urisIn(response.headers, 'Contact').find(isEmergencyUrn) ?? ANY_EMERGENCY) : undefined;
  } catch {
    return undefined;
  }
}
