import { canonicalHost, type Endpoint, sameEndpoint } from '../../base/endpoint.js';
import { errnoOf, toImsError } from '../../base/errors.js';
import { randomInteger } from '../../base/random.js';
import type { DatagramListener, DatagramPort } from '../../transport/network.js';
import type { Agreement } from '../sdp/negotiator.js';
import type { MediaHost } from '../types.js';
import { parseRtp, type RtpPacket, serialiseRtp } from './packet.js';
import { type MasterKey, SrtpContext } from './srtp.js';

/** Below Linux's ephemeral ports. */
const FIRST_PORT = 16384;
const LAST_PORT = 32766;
const MOST_TRIES = 50;
/** Another port of the peer's address is heard only when the present one has been quiet for this long. */
const LATCH_TIME = 500;

/** Each returns whether the packet was valid. */
interface LinkEvents {
  rtp(packet: RtpPacket, arrivedAt: number): boolean;
  rtcp(bytes: Buffer): boolean;
}

type PortPair = readonly [rtp: DatagramPort, rtcp: DatagramPort];

async function openPair(host: MediaHost, onRtp: DatagramListener, onRtcp: DatagramListener): Promise<PortPair> {
  const address = host.localAddress;
  for (let tries = 1; ; tries++) {
    const port = 2 * randomInteger(host.random, FIRST_PORT / 2, LAST_PORT / 2);
    let rtp: DatagramPort | undefined;
    try {
      rtp = await host.network.openDatagramPort({ address, port }, onRtp, true);
      return [rtp, await host.network.openDatagramPort({ address, port: port + 1 }, onRtcp)];
    } catch (error) {
      rtp?.close();
      if (errnoOf(error) === 'EADDRINUSE' && tries < MOST_TRIES) continue;
      throw toImsError(error, 'socket-failure', `Cannot open media ports on ${address}`);
    }
  }
}

/** A call's two ports, who may send to them, and the encryption. */
export class RtpLink {
  discarded = 0;
  private agreement?: Agreement;
  private events?: LinkEvents;
  private inward?: { key: MasterKey; context: SrtpContext };
  private outward?: SrtpContext;
  /** A key of ours never gets a second context, which would repeat its keystream. */
  private readonly ownContexts = new WeakMap<MasterKey, SrtpContext>();
  private latch?: { port: number; at: number };

  static async open(host: MediaHost): Promise<RtpLink> {
    let link: RtpLink | undefined;
    const ports = await openPair(
      host,
      (bytes, from, age = 0) => link?.tally(link.takeRtp(bytes, from, host.clock.now() - age)),
      (bytes, from) => link?.tally(link.takeRtcp(bytes, from)),
    );
    link = new RtpLink(ports);
    return link;
  }

  private constructor(private readonly ports: PortPair) {}

  get local(): Endpoint {
    return this.ports[0].local;
  }

  listen(events: LinkEvents): void {
    this.events = events;
  }

  /** Takes in the RTP that has come. Audio is only played at a tick, so waking for each packet would gain nothing. */
  poll(): void {
    this.ports[0].poll?.();
  }

  /** Returns whether the peer has moved. */
  configure(agreement: Agreement | undefined): boolean {
    const before = this.agreement?.rtp;
    const hasMoved = !before || !agreement?.rtp || !sameEndpoint(before, agreement.rtp);
    if (hasMoved) this.latch = undefined;
    this.agreement = agreement;
    const { ours, theirs } = agreement?.keys ?? {};
    this.outward = ours && (this.ownContexts.get(ours) ?? new SrtpContext(ours));
    if (ours && this.outward) this.ownContexts.set(ours, this.outward);
    const known = this.inward?.key;
    const isKnown =
      known &&
      theirs?.bytes.equals(known.bytes) &&
      theirs.suite === known.suite &&
      theirs.mkiLength === known.mkiLength;
    if (!isKnown) this.inward = theirs && { key: theirs, context: new SrtpContext(theirs) };
    return hasMoved;
  }

  sendRtp(packet: RtpPacket): void {
    const to = this.agreement?.rtp;
    const bytes = serialiseRtp(packet);
    if (to) this.ports[0].send(this.outward?.protectRtp(bytes) ?? bytes, to);
  }

  sendRtcp(bytes: Buffer): void {
    const to = this.agreement?.rtcp;
    if (to) this.ports[1].send(this.outward?.protectRtcp(bytes) ?? bytes, to);
  }

  close(): void {
    this.configure(undefined);
    for (const port of this.ports) port.close();
  }

  private tally(isValid: boolean): void {
    if (!isValid) this.discarded++;
  }

  private takeRtp(bytes: Buffer, from: Endpoint, at: number): boolean {
    const peer = this.agreement?.rtp;
    if (!peer || !isAt(from, peer)) return false;
    const { latch } = this;
    if (latch && from.port !== latch.port && from.port !== peer.port && at - latch.at < LATCH_TIME) return false;
    const clear = this.inward ? this.inward.context.unprotectRtp(bytes) : bytes;
    const packet = clear && parseRtp(clear);
    if (!packet || !this.events?.rtp(packet, at)) return false;
    this.latch = { port: from.port, at };
    return true;
  }

  private takeRtcp(bytes: Buffer, from: Endpoint): boolean {
    const peer = this.agreement?.rtcp ?? this.agreement?.rtp;
    if (!peer || !isAt(from, peer)) return false;
    const clear = this.inward ? this.inward.context.unprotectRtcp(bytes) : bytes;
    return clear !== undefined && this.events?.rtcp(clear) === true;
  }
}

function isAt(from: Endpoint, { address }: Endpoint): boolean {
  return from.address === address || canonicalHost(from.address) === address;
}
