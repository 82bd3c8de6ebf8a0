// One call's microphone and speaker.
import { SAMPLE_RATE } from '../settings.js';
import { showProblem } from './problems.js';

export class CallSound {
  private readonly context = new AudioContext({ sampleRate: SAMPLE_RATE });
  private readonly node: Promise<AudioWorkletNode>;
  private microphone?: Promise<MediaStream>;
  private isClosed = false;

  constructor(id: string) {
    this.node = this.connect(id);
    // A call that ends at once leaves nothing to connect.
    this.node.catch((problem) => this.isClosed || showProblem(problem));
  }

  /** The first use opens it. If that fails the call is still heard, and the next use tries again. */
  async setMicrophone(isOn: boolean): Promise<void> {
    if (!isOn && !this.microphone) return;
    this.microphone ??= this.openMicrophone();
    try {
      for (const track of (await this.microphone).getTracks()) track.enabled = isOn;
    } catch (error) {
      this.microphone = undefined;
      if (!this.isClosed) throw new Error(`The other end cannot hear you. ${(error as Error).message}`);
    }
  }

  /** The host lets go of the audio by itself when a call ends. */
  close(): void {
    this.isClosed = true;
    this.microphone?.then(release, () => {});
    void this.context.close();
  }

  private async connect(id: string): Promise<AudioWorkletNode> {
    await this.context.audioWorklet.addModule('worklet.js');
    const node = new AudioWorkletNode(this.context, 'call', { channelCount: 1, channelCountMode: 'explicit' });
    node.connect(this.context.destination);
    const audio = await ims.openAudio(id, (samples) => node.port.postMessage(samples));
    node.port.onmessage = ({ data }: MessageEvent<Int16Array>) => audio.send(data);
    return node;
  }

  private async openMicrophone(): Promise<MediaStream> {
    const node = await this.node;
    const stream = await navigator.mediaDevices.getUserMedia({ audio: { echoCancellation: true } });
    if (!this.isClosed) this.context.createMediaStreamSource(stream).connect(node);
    for (const track of stream.getTracks()) track.onended = () => this.replaceMicrophone(track.enabled);
    return stream;
  }

  /** After a headset is unplugged, the system has another default. */
  private replaceMicrophone(isOn: boolean): void {
    this.microphone = undefined;
    this.setMicrophone(isOn).catch(showProblem);
  }
}

function release(stream: MediaStream): void {
  for (const track of stream.getTracks()) track.stop();
}
