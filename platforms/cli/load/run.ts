import { setMaxListeners } from 'node:events';
import { type Notice, toImsError } from '../../../src/base/errors.js';
import { positiveInteger, refuse } from '../../../src/client/checks.js';
import { HOST, hostOf } from '../../../src/client/host.js';
import { ImsClient, type ImsClientOptions } from '../../../src/index.js';
import type { Credentials } from '../../../src/sim/credentials.js';
import { SoftwareSim } from '../../../src/sim/software-sim.js';
import { memorySqnStore } from '../../../src/sim/sqn.js';
import { type ClientFlags, optionsFromFlags } from '../client-options.js';
import { messagePrinter, type OutputOptions, print, printJson, printNotice } from '../output.js';
import { Recorder, type RecordingFlags } from '../recording/recorder.js';
import { showResult } from '../results.js';
import { pause, untilInterrupted } from '../signals.js';
import type { SimFlags } from '../sim-options.js';
import { readSubscribers } from '../subscribers.js';
import { atRate } from './pace.js';
import { PortQuarantine } from './port-quarantine.js';
import { startProgress } from './progress.js';
import { Tally } from './tally.js';

export interface LoadFlags extends ClientFlags, Pick<SimFlags, 'mncLength'>, OutputOptions, RecordingFlags {
  rate: number;
  count?: number;
  hold: number;
}

interface Device {
  imsi: string;
  client: ImsClient;
}

/** Sequence numbers stay in memory, or each latency would include two waits for this host's disk. */
function deviceOf(credentials: Credentials, options: ImsClientOptions, ports: PortQuarantine): Device {
  const sim = new SoftwareSim(credentials, memorySqnStore());
  const host = hostOf(options);
  const own = { ...options, sim, [HOST]: { ...host, openBackend: ports.guard(host.openBackend) } };
  return { imsi: credentials.profile.imsi, client: new ImsClient(own) };
}

class LoadRun {
  readonly tally: Tally;
  /** The first of each kind. They wait for the end, since they would break the progress bar. */
  readonly notices = new Map<string, Notice>();
  private readonly registered: Device[] = [];

  private readonly printMessage;

  constructor(
    private readonly devices: readonly Device[],
    private readonly flags: LoadFlags,
    private readonly recorder: Recorder,
  ) {
    this.tally = new Tally(devices.length, flags.rate);
    this.printMessage = messagePrinter(flags);
  }

  async run(signal: AbortSignal): Promise<void> {
    const { devices, registered, tally, flags } = this;
    setMaxListeners(0, signal);
    await this.phase('Registering', devices, (device) => this.register(device, signal), signal);
    if (registered.length > 0 && flags.hold > 0 && !signal.aborted) {
      this.emit('holding', { registered: tally.latencies.length, seconds: flags.hold });
      if (!flags.json) printNotice(`Holding ${registered.length} registrations for ${flags.hold} s`);
      await pause(flags.hold * 1000, signal);
    }
    await this.phase('De-registering', registered, (device) => this.deregister(device));
  }

  /** `task` resolves with whether it went well. */
  private async phase(
    label: string,
    devices: readonly Device[],
    task: (device: Device) => Promise<boolean>,
    signal?: AbortSignal,
  ): Promise<void> {
    const { json, trace, rate } = this.flags;
    const progress = json || trace || devices.length === 0 ? undefined : startProgress(label, devices.length);
    let failed = 0;
    const counted = async (device: Device): Promise<void> => {
      if (!(await task(device))) failed++;
      progress?.step(failed);
    };
    await atRate(devices, rate, counted, signal).finally(() => progress?.stop());
  }

  private async register(device: Device, signal: AbortSignal): Promise<boolean> {
    const { imsi, client } = device;
    this.watch(device);
    const start = performance.now();
    this.tally.startTimes.push(start);
    try {
      await client.register({ signal });
    } catch (cause) {
      const error = toImsError(cause, 'internal', 'Registering');
      this.tally.fail(imsi, error);
      this.emit('failed', { imsi, error });
      await client.close();
      return false;
    }
    const latency = Math.round((performance.now() - start) * 100) / 100;
    this.tally.latencies.push(latency);
    this.registered.push(device);
    this.emit('registered', { imsi, latency });
    return true;
  }

  private async deregister({ client }: Device): Promise<boolean> {
    let isConfirmed = false;
    client.on('deregistered', ({ reason, confirmed }) => {
      isConfirmed = confirmed && reason === 'requested';
    });
    await client.close();
    if (isConfirmed) this.tally.deregistered++;
    return isConfirmed;
  }

  private watch({ imsi, client }: Device): void {
    this.recorder.watch(client);
    if (this.flags.trace) client.on('sip', this.printMessage);
    client.on('deregistered', ({ reason, confirmed, error }) => {
      if (reason !== 'requested') this.tally.lost.add(imsi);
      this.emit('deregistered', { imsi, reason, confirmed, error });
    });
    client.on('notice', (notice) => {
      if (notice.code === 'resynchronising') return void this.tally.resynchronised.add(imsi);
      if (!this.notices.has(notice.code)) this.notices.set(notice.code, notice);
    });
  }

  private emit(event: string, details: object): void {
    if (this.flags.json) printJson({ event, ...details });
  }
}

export async function runLoad(path: string, flags: LoadFlags): Promise<void> {
  const count = positiveInteger('--count', flags.count);
  const subscribers = await readSubscribers(path, flags);
  if (count && count > subscribers.length) refuse(`--count is ${count}, but ${path} has only ${subscribers.length}`);
  const recorder = new Recorder(flags);
  const options = recorder.tap(await optionsFromFlags(flags));
  const ports = new PortQuarantine();
  const devices = subscribers.slice(0, count).map((credentials) => deviceOf(credentials, options, ports));
  const load = new LoadRun(devices, flags, recorder);
  const run = async (signal: AbortSignal): Promise<void> => {
    await load.run(signal);
    const { conclusion, summary } = load.tally;
    recorder.conclusion = conclusion;
    if (!conclusion.isGood) process.exitCode = 1;
    for (const notice of load.notices.values()) {
      if (flags.json) printJson({ event: 'notice', ...notice });
      else printNotice(notice.message);
    }
    if (flags.json) return printJson({ event: 'summary', ...summary });
    for (const [name, value] of conclusion.facts) print(`${name.padEnd(16)}${value}`);
    for (const result of conclusion.results) showResult(flags, result);
  };
  await untilInterrupted((signal) => recorder.during(() => run(signal)));
}
