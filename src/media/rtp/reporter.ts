import type { Timer } from '../../base/clock.js';
import { randomFraction, randomToken } from '../../base/random.js';
import type { Receiver } from '../receiver.js';
import type { Agreement } from '../sdp/negotiator.js';
import type { Sender } from '../sender.js';
import type { MediaHost, MediaStatistics } from '../types.js';
import type { RtpLink } from './link.js';
import { parseRtcp, serialiseRtcp, shortTime } from './rtcp.js';

/** RFC 3550 6.2. */
const SHORTEST_INTERVAL = 5000;
/** A report from each end, with their IP headers. */
const BITS_PER_ROUND = 2 * 8 * 128;

/** Sends RTCP reports, and learns from the peer's. */
export class Reporter {
  statistics: Pick<MediaStatistics, 'roundTrip' | 'remotePacketsLost' | 'remoteJitter'> = {};
  /** Random, so that it tells nothing about the user (RFC 7022). */
  private readonly cname: string;
  private agreement?: Agreement;
  private timer?: Timer;
  private lastHeard?: { ssrc: number; shortTime: number; at: number };
  /** Our packet count at the last two reports. */
  private counts = [0, 0];
  private hasReported = false;

  constructor(
    private readonly host: MediaHost,
    private readonly link: RtpLink,
    private readonly sender: Sender,
    private readonly receiver: Receiver,
  ) {
    this.cname = randomToken(host.random, 12);
  }

  /** Reports go on during a hold (RFC 3264 5.1), unless the SDP gives them no bandwidth. */
  configure(agreement: Agreement | undefined): void {
    this.agreement = agreement?.rtcpBandwidth ? agreement : undefined;
    if (this.agreement && !this.timer) this.schedule(this.agreement, 0.5);
    if (this.agreement) return;
    this.timer?.cancel();
    this.timer = undefined;
  }

  /** Returns whether it was well formed. */
  accept(bytes: Buffer): boolean {
    const report = parseRtcp(bytes);
    if (!report) return false;
    const now = this.host.clock.now();
    if (report.senderReport) this.lastHeard = { ...report.senderReport, at: now };
    const ours = report.receptions.find(({ ssrc }) => ssrc === this.sender.ssrc);
    if (!ours || !this.agreement) return true;
    this.statistics.remotePacketsLost = Math.max(0, ours.lost);
    this.statistics.remoteJitter = (ours.jitter * 1000) / this.agreement.speech.rate;
    const roundTrip = (shortTime(now) - ours.lastReport - ours.delaySinceReport) | 0;
    if (ours.lastReport !== 0) this.statistics.roundTrip = (Math.max(0, roundTrip) * 1000) / 0x10000;
    return true;
  }

  /** One who never spoke does not say goodbye (6.3.7). */
  close(): void {
    if (this.agreement && (this.hasReported || this.sender.packets > 0)) this.report(true);
    this.configure(undefined);
  }

  private schedule({ rtcpBandwidth }: Agreement, share: number): void {
    const interval = Math.max(SHORTEST_INTERVAL, (1000 * BITS_PER_ROUND) / rtcpBandwidth);
    this.timer = this.host.clock.after(share * interval * (0.5 + randomFraction(this.host.random)), () => {
      this.report(false);
      if (this.agreement) this.schedule(this.agreement, 1);
    });
  }

  private report(isLeaving: boolean): void {
    const time = this.host.clock.now();
    const { ssrc, packets, octets } = this.sender;
    const isSender = packets !== this.counts[0];
    this.counts = [...this.counts.slice(1), packets];
    const quality = this.receiver.source?.report();
    const heard = this.lastHeard?.ssrc === quality?.ssrc ? this.lastHeard : undefined;
    const timing = { lastReport: heard?.shortTime ?? 0, delaySinceReport: heard ? shortTime(time - heard.at) : 0 };
    const sent = isSender ? { time, timestamp: this.sender.timestampAt(time), packets, octets } : undefined;
    this.hasReported = true;
    this.link.sendRtcp(
      serialiseRtcp({ ssrc, cname: this.cname, sent, reception: quality && { ...quality, ...timing }, isLeaving }),
    );
  }
}
