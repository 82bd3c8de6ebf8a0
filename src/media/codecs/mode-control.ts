import { NO_MODE_REQUEST } from './amr-payload.js';
import type { SpeechFormat } from './formats.js';

/** Chooses the AMR mode to send in: the highest that the SDP and the peer's request allow (RFC 4867 4.3.1, 8.1). */
export class ModeControl {
  mode: number;
  private request = NO_MODE_REQUEST;
  private frames = 0;

  /** `format.modes` is not empty. */
  constructor(private format: SpeechFormat) {
    this.mode = this.wanted;
  }

  /** A new SDP for the same codec leaves the peer's request standing. */
  restrictTo(format: SpeechFormat): void {
    this.format = format;
    if (!format.modes?.includes(this.mode)) this.mode = this.wanted;
  }

  obey(request: number): void {
    this.request = request;
  }

  nextFrame(): void {
    const { modes = [], modeChangePeriod = 1, changesToNeighbours } = this.format;
    if (this.frames++ % modeChangePeriod !== 0) return;
    const { wanted } = this;
    const neighbour = modes[modes.indexOf(this.mode) + Math.sign(wanted - this.mode)];
    this.mode = changesToNeighbours ? (neighbour ?? wanted) : wanted;
  }

  private get wanted(): number {
    const { modes = [] } = this.format;
    return modes.findLast((mode) => mode <= this.request) ?? modes[0] ?? 0;
  }
}
