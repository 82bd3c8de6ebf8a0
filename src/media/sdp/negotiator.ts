// Offer and answer (RFC 3264). It does no I/O.
import { type Endpoint, isIPv6Address, sameEndpoint } from '../../base/endpoint.js';
import { ImsError } from '../../base/errors.js';
import type { Random } from '../../base/random.js';
import { isSpeech, type PayloadFormat, type SpeechFormat } from '../codecs/formats.js';
import type { MasterKey } from '../rtp/srtp.js';
import type { MediaSettings } from '../settings.js';
import type { DescriptionExtras, Direction } from '../types.js';
import { allowedFormats } from './allowed.js';
import { DescriptionWriter, type LocalAudio, packetOverhead } from './local.js';
import { areAlike, asOurs, bandwidthOf, headerBytes, offeredFormats } from './payloads.js';
import { incompatible, isSecureProfile, type RemoteAudio, readRemote } from './remote.js';
import { newKeys } from './sdes.js';

export interface Agreement {
  rtp?: Endpoint;
  rtcp?: Endpoint;
  remoteDirection: Direction;
  sends: boolean;
  receives: boolean;
  /** What we send. Its modes are those that fit the peer's b=AS. */
  speech: SpeechFormat;
  events?: PayloadFormat;
  /** The whole mode set. */
  modes?: readonly number[];
  framesPerPacket: number;
  receivable: ReadonlyMap<number, PayloadFormat>;
  /** In bit/s. */
  rtcpBandwidth: number;
  keys?: { ours: MasterKey; theirs: MasterKey };
  /** What a later offer starts from. */
  local: LocalAudio;
}

export interface OfferExtras extends DescriptionExtras {
  /** The SDP of each 488 that the first offer has had. Throws `media-incompatible` if they leave no codec. */
  refusals?: readonly string[];
}

const RTCP_BANDWIDTH = { RS: 600, RR: 2000 };
const FIRST_LAYOUT = { streams: [{ type: 'audio', protocol: 'RTP/AVP' }], index: 0 };

const sends = (direction: Direction): boolean => direction === 'sendrecv' || direction === 'sendonly';
const receives = (direction: Direction): boolean => direction === 'sendrecv' || direction === 'recvonly';

function directionOf(isSending: boolean, isReceiving: boolean): Direction {
  if (isSending) return isReceiving ? 'sendrecv' : 'sendonly';
  return isReceiving ? 'recvonly' : 'inactive';
}

/** `c=0.0.0.0` is the old way to say "do not send" (8.4). */
function effectiveDirection({ direction, rtp }: RemoteAudio): Direction {
  return directionOf(sends(direction), receives(direction) && rtp !== undefined);
}

/** Digits share the clock of the speech that they interrupt (TS 26.114 G.3). Some peers name 8000 whatever that is. */
function eventsFor({ formats, speech }: RemoteAudio): PayloadFormat | undefined {
  const events = formats.filter((format) => !isSpeech(format));
  return events.find(({ rate }) => rate === speech.rate) ?? events[0];
}

function chosenFormats(remote: RemoteAudio): PayloadFormat[] {
  const events = eventsFor(remote);
  return (events ? [remote.speech, events] : [remote.speech]).map(asOurs);
}

export class Negotiator {
  agreement?: Agreement;
  private offer?: LocalAudio;
  private undo?: { agreement?: Agreement };
  private keys: MasterKey[];
  /** Another fork may still pick from these after a later offer has narrowed them. */
  private firstCrypto: LocalAudio['crypto'] = [];
  private readonly usedTypes = new Map<number, PayloadFormat>();
  private readonly writer: DescriptionWriter;

  constructor(
    private readonly settings: MediaSettings,
    private readonly local: Endpoint,
    private readonly random: Random,
  ) {
    this.writer = new DescriptionWriter(local, random.bytes(4).readUInt32BE() >>> 1);
    this.keys = newKeys(random);
  }

  createOffer(direction: Direction, { attributes = [], everyCodec, refusals }: OfferExtras): string {
    const { srtp, edgeSecurity } = this.settings;
    const current = this.agreement?.local;
    const isSecure = srtp === 'required' || edgeSecurity;
    const base = current ?? {
      ...FIRST_LAYOUT,
      protocol: isSecure ? 'RTP/SAVP' : 'RTP/AVP',
      crypto: isSecure ? this.keys.map((key, index) => ({ tag: index + 1, key })) : [],
      rtcp: RTCP_BANDWIDTH,
    };
    if (!current) this.firstCrypto = base.crypto;
    const formats = refusals ? this.formatsAfter(refusals, base.crypto) : this.formatsToOffer(everyCodec);
    const edge = edgeSecurity && base.crypto.length > 0 ? ['3ge2ae:requested'] : [];
    this.offer = { ...base, direction, formats, attributes: [...edge, ...attributes] };
    this.undo = { agreement: this.agreement };
    this.remember(formats);
    return this.writer.write(this.offer);
  }

  createAnswer(offer: string, wanted: Direction, { attributes = [] }: DescriptionExtras): string {
    const remote = readRemote(offer, this.settings, this.local.address);
    const [theirs] = remote.crypto;
    const before = this.agreement?.rtp;
    // Another device cannot know our rollover counter, and the last one should hear no more (RFC 4568 7.1.4).
    if (theirs && before && remote.rtp && !sameEndpoint(before, remote.rtp)) {
      this.keys = newKeys(this.random);
      this.firstCrypto = [];
    }
    const key = this.keys.find(({ suite }) => suite === theirs?.key.suite);
    const offered = effectiveDirection(remote);
    const { RS = RTCP_BANDWIDTH.RS, RR = RTCP_BANDWIDTH.RR } = remote.bandwidth;
    const answer: LocalAudio = {
      streams: remote.streams,
      index: remote.index,
      protocol: remote.protocol,
      direction: directionOf(sends(wanted) && receives(offered), receives(wanted) && sends(offered)),
      formats: chosenFormats(remote),
      crypto: theirs && key ? [{ tag: theirs.tag, key }] : [],
      rtcp: { RS, RR },
      attributes,
    };
    // Packets in the old format are still on their way.
    this.agree(answer, remote, theirs?.key, [...(this.agreement?.local.formats ?? []), ...remote.formats]);
    this.undo = undefined;
    return this.writer.write(answer);
  }

  applyAnswer(answer: string): void {
    const { offer } = this;
    if (!offer) throw new ImsError('invalid-state', 'There is no offer for this answer');
    const remote = readRemote(answer, this.settings, this.local.address);
    const pairs = [...offer.crypto, ...this.firstCrypto].map((ours) => ({
      ours,
      theirs: remote.crypto.find(({ tag, key }) => tag === ours.tag && key.suite === ours.key.suite),
    }));
    const pair = pairs.find(({ theirs }) => theirs);
    if (!pair && offer.crypto.length > 0) throw incompatible('accepts none of the a=crypto lines that we offered');
    if (!pair && isSecureProfile(remote.protocol)) throw incompatible('answers RTP with SRTP');
    // An answer may number a format its own way. We send with its number, and go on receiving with ours (6.1).
    const formats = chosenFormats(remote).map((format) => {
      const alike = offer.formats.filter(({ codec, rate }) => codec === format.codec && rate === format.rate);
      const ours =
        alike.find(({ payloadType }) => payloadType === format.payloadType) ??
        alike.find((each) => areAlike(each, format)) ??
        alike[0];
      return { ...format, payloadType: ours?.payloadType ?? format.payloadType };
    });
    const local = { ...offer, formats, crypto: pair ? [pair.ours] : [] };
    this.agree(local, remote, pair?.theirs?.key, [...remote.formats, ...offer.formats]);
  }

  rollback(): void {
    if (this.undo) this.agreement = this.undo.agreement;
    this.undo = undefined;
    this.offer = undefined;
  }

  private formatsToOffer(everyCodec = false): readonly PayloadFormat[] {
    const current = this.agreement?.local.formats;
    return current && !everyCodec ? current : offeredFormats(this.settings, current ?? [], this.usedTypes);
  }

  /** Either framing of AMR will do, since the refusals say which is wanted. */
  private formatsAfter(refusals: readonly string[], crypto: LocalAudio['crypto']): PayloadFormat[] {
    const ours = offeredFormats({ codecs: this.settings.codecs, octetAlign: true }, [], this.usedTypes);
    const formats = allowedFormats(ours, refusals, packetOverhead(this.local.address, crypto));
    if (formats.length === 0) throw incompatible('allows none of our codecs');
    return formats;
  }

  private remember(formats: readonly PayloadFormat[]): void {
    for (const format of formats) this.usedTypes.set(format.payloadType, format);
  }

  private agree(local: LocalAudio, remote: RemoteAudio, theirs: MasterKey | undefined, others: PayloadFormat[]): void {
    const { speech, framesPerPacket } = remote;
    const { AS, RS = local.rtcp.RS, RR = local.rtcp.RR } = remote.bandwidth;
    const overhead = headerBytes(isIPv6Address(this.local.address));
    const fits = (mode: number, index: number) =>
      index === 0 || !AS || bandwidthOf(speech, overhead, framesPerPacket, mode) <= AS;
    const remoteDirection = effectiveDirection(remote);
    const ours = local.crypto[0]?.key;
    this.remember(remote.formats);
    this.agreement = {
      // One who holds us with no address may still play music from the last.
      rtp: remote.rtp ?? this.agreement?.rtp,
      rtcp: remote.rtcp,
      remoteDirection,
      sends: sends(local.direction) && receives(remoteDirection),
      receives: receives(local.direction) && sends(remoteDirection),
      speech: { ...speech, modes: speech.modes?.filter(fits) },
      events: eventsFor(remote),
      modes: speech.modes,
      framesPerPacket,
      receivable: new Map([...others, ...local.formats].map((format) => [format.payloadType, format])),
      rtcpBandwidth: RS + RR,
      keys: ours && theirs && { ours, theirs },
      local,
    };
  }
}
