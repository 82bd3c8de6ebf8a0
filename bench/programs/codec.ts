// Encodes and decodes a frame every 20 ms, does nothing else, and prints the CPU for each.
import { amrDecoder, amrEncoder } from '../../src/media/codecs/amr-coder.js';
import { FRAME_TIME } from '../../src/media/codecs/formats.js';
import { AUDIO, cpuPerFrame, FRAMES, MODE, SAMPLES, WARM_UP_FRAMES } from '../support/frames.js';

const [encoder, decoder] = [amrEncoder('AMR-WB', false), amrDecoder('AMR-WB')];
let frames = 0;
const timer = setInterval(() => {
  decoder.decode(encoder.encode(AUDIO.subarray(frames * SAMPLES, ++frames * SAMPLES), MODE));
}, FRAME_TIME);
const cpu = await cpuPerFrame();
clearInterval(timer);
// setInterval drifts.
console.log(JSON.stringify(cpu.map((each) => (each * (WARM_UP_FRAMES + FRAMES)) / frames)));
