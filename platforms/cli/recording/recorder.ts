// --pcap, --report and --esp-keys, for any number of clients or a lab.
import type { Command } from 'commander';
import { version } from '../../../package.json';
import { type ImsError, toImsError } from '../../../src/base/errors.js';
import { HOST, hostOf } from '../../../src/client/host.js';
import type { ImsClient, TracedMessage } from '../../../src/index.js';
import { pcapngHeader, pcapngPacket } from '../../../src/trace/pcapng.js';
import { Timeline } from '../../../src/trace/timeline.js';
import { onEventInWords } from '../output.js';
import type { Conclusion, Run } from '../report/page.js';
import { disclosingKeys, ESP_KEYS_HEADING } from './esp-keys.js';
import { type FileKind, OutputFile } from './output-file.js';

export interface RecordingFlags {
  pcap?: string;
  report?: string;
  espKeys?: string;
  /** Not a flag: the subcommand's name, for the report's title. */
  command?: string;
}

const KINDS = {
  pcap: { flag: '--pcap', signature: /^\n\r\r\n/ },
  report: { flag: '--report', signature: /^<!doctype html>\n<!-- ims-ue/ },
  espKeys: { flag: '--esp-keys', signature: /^# ESP keys from ims-ue/, isSecret: true },
} satisfies Record<string, FileKind>;
type Kind = keyof typeof KINDS;

export function addRecordingOptions(command: Command): Command {
  const nameOf = (one: Command): string => (one.parent ? `${nameOf(one.parent)} ${one.name()}` : one.name());
  return command
    .option('--pcap <file>', 'write the SIP messages as pcapng, decrypted and with secrets redacted')
    .option('--report <file>', 'write an HTML page with the ladder, timings and SA lifetimes')
    .option('--esp-keys <file>', 'write the ESP keys, with which Wireshark decrypts a capture of the link')
    .setOptionValue('command', nameOf(command));
}

const now = (): number => performance.timeOrigin + performance.now();

export class Recorder {
  /** For the top of the report, from a command that has more to tell than whether it threw. */
  conclusion?: Conclusion;
  private readonly files: Partial<Record<Kind, OutputFile>> = {};
  private readonly timeline?: Timeline;
  private registration?: Run['registration'];

  constructor(private readonly flags: RecordingFlags) {
    if (flags.report !== undefined) this.timeline = new Timeline(now());
  }

  /** The options for a client or lab whose keys are to be written, if they were asked for. */
  tap<Options extends object>(options: Options): Options {
    if (this.flags.espKeys === undefined) return options;
    const host = hostOf(options);
    const openBackend = disclosingKeys(host.openBackend, (rows) => this.files.espKeys?.write(rows));
    return { ...options, [HOST]: { ...host, openBackend } };
  }

  /** Whether anything is done with messages. Tracing them costs time, which a load test would measure. */
  get wantsMessages(): boolean {
    return this.flags.pcap !== undefined || this.timeline !== undefined;
  }

  /** `message` is as the UE sees it. */
  add(message: TracedMessage): void {
    const time = now();
    this.files.pcap?.write(pcapngPacket(message, time));
    this.timeline?.addMessage(message, time);
  }

  note(text: string): void {
    this.timeline?.addNote(text, now());
  }

  watch(client: ImsClient): void {
    const { timeline } = this;
    if (this.wantsMessages) client.on('sip', (message) => this.add(message));
    if (!timeline) return;
    onEventInWords(client, (words) => this.note(words));
    client.on('notice', ({ message }) => this.note(message));
    client.on('security', (change) => timeline.addSecurityChange(change, now()));
    client.once('registered', (registration) => {
      this.registration ??= registration;
    });
  }

  /** Opens the files, runs `work`, and completes them however that ends. */
  async during(work: () => Promise<void>): Promise<void> {
    let failure: { cause: unknown } | undefined;
    try {
      this.open();
      await work();
    } catch (cause) {
      failure = { cause };
    }
    await this.writeReport(failure && toImsError(failure.cause, 'internal', 'Unexpected failure'));
    const [incomplete] = Object.values(this.files).flatMap((file) => file.close() ?? []);
    if (failure) throw failure.cause;
    if (incomplete) throw incomplete;
  }

  private open(): void {
    for (const kind of Object.keys(KINDS) as Kind[]) {
      const path = this.flags[kind];
      if (path !== undefined) this.files[kind] = new OutputFile(path, KINDS[kind]);
    }
    this.files.pcap?.write(pcapngHeader(`ims-ue ${version}`));
    this.files.espKeys?.write(ESP_KEYS_HEADING);
  }

  private async writeReport(error: ImsError | undefined): Promise<void> {
    const { timeline, conclusion, registration, files } = this;
    if (!timeline || !files.report) return;
    const duration = now() - timeline.start;
    const { reportPage } = await import('../report/page.js');
    const command = this.flags.command ?? 'ims-ue';
    files.report.write(reportPage({ command, version, timeline, duration, conclusion, registration, error }));
  }
}
