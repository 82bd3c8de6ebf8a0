/** In hertz and seconds. */
const TONES = {
  ring: { pitches: [660, 880], sounds: 0.9, period: 2.5, volume: 0.15 },
  ringback: { pitches: [425], sounds: 1, period: 5, volume: 0.1 },
  waiting: { pitches: [425], sounds: 0.2, period: 4, volume: 0.06 },
};
const FADE = 0.02;

let playing: { name: string; context: AudioContext } | undefined;

/** Repeats a tone until another is asked for, or none. */
export function playTone(name: keyof typeof TONES | undefined): void {
  if (playing?.name === name) return;
  void playing?.context.close();
  playing = undefined;
  if (!name) return;
  const { pitches, sounds, period, volume } = TONES[name];
  const context = new AudioContext();
  const { sampleRate } = context;
  const buffer = new AudioBuffer({ length: period * sampleRate, sampleRate });
  const samples = Float32Array.from({ length: sounds * sampleRate }, (_, index) => {
    const time = index / sampleRate;
    const level = volume * Math.min(1, time / FADE, (sounds - time) / FADE);
    return pitches.reduce((sum, pitch) => sum + level * Math.sin(2 * Math.PI * pitch * time), 0);
  });
  buffer.copyToChannel(samples, 0);
  const source = new AudioBufferSourceNode(context, { buffer, loop: true });
  source.connect(context.destination);
  source.start();
  playing = { name, context };
}
