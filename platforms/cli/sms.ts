import type { Command } from 'commander';
import { ImsError } from '../../src/base/errors.js';
import { refuse } from '../../src/client/checks.js';
import type { ImsClient } from '../../src/index.js';
import type { ReceivedSms, Sms, SmsReport } from '../../src/services/sms/index.js';
import { addCommonOptions, type CommonFlags, stayRegistered, unlessInterrupted, withClient } from './open-client.js';
import { quoted, show } from './output.js';

interface SmsFlags extends CommonFlags {
  smsc?: string;
  smscUri?: string;
  statusReport?: boolean;
  hex?: boolean;
  all?: boolean;
  remove?: boolean;
}

export function addSmsCommand(program: Command): void {
  const sms = program.command('sms').description('send and receive SMS');
  const subcommand = (name: string): Command =>
    addCommonOptions(sms.command(name))
      .option('--smsc <number>', "the SMS centre (default: the SIM's)")
      .option('--smsc-uri <uri>', 'its SIP or tel URI, if that is not its number');
  subcommand('send')
    .description('send an SMS, and exit once the SMS centre has it')
    .argument('<number>')
    .argument('<text>')
    .option('--hex', 'the text is 8-bit data, in hex')
    .option('--status-report', 'wait for the status report too')
    .action(send);
  subcommand('listen')
    .description('print each SMS as it arrives, and any that came while nobody listened')
    .option('--all', 'first print those that were shown before')
    .option('--remove', 'remove each from the inbox once it is printed')
    .action(listen);
}

async function open(client: ImsClient, { smsc, smscUri }: SmsFlags): Promise<Sms> {
  const { Sms } = await import('../../src/services/sms/index.js');
  return new Sms(client, { smsc, smscUri });
}

function showReport(flags: SmsFlags, report: SmsReport): void {
  show(flags, 'report', report, `SMS ${report.reference} to ${report.to}: ${report.outcome}`);
}

function send(number: string, text: string, flags: SmsFlags): Promise<void> {
  if (flags.hex && !/^([\da-f]{2})*$/i.test(text)) refuse('With --hex the text must be pairs of hex digits');
  return withClient(flags, async (client, signal) => {
    const sms = await open(client, flags);
    const reports: SmsReport[] = [];
    if (flags.statusReport) sms.on('report', (report) => reports.push(report));
    await client.register({ signal });
    reports.length = 0;
    const content = flags.hex ? Buffer.from(text, 'hex') : text;
    const sent = await unlessInterrupted(sms.send(number, content, { statusReport: flags.statusReport }), signal);
    show(flags, 'sent', sent, `Sent in ${sent.references.length} ${sent.references.length === 1 ? 'part' : 'parts'}`);
    for (const reference of flags.statusReport ? sent.references : []) {
      const isFinal = (report: SmsReport): boolean => report.reference === reference && report.outcome !== 'pending';
      const next = (): Promise<SmsReport> =>
        new Promise((resolve) => sms.on('report', (report) => isFinal(report) && resolve(report)));
      const report = reports.find(isFinal) ?? (await Promise.race([next(), stayRegistered(client, signal)]));
      if (!report) return;
      showReport(flags, report);
      if (report.outcome === 'failed')
        throw new ImsError('not-delivered', `The SMS was not delivered (status ${report.status})`);
    }
  });
}

function listen(flags: SmsFlags): Promise<void> {
  return withClient(flags, async (client, signal) => {
    const sms = await open(client, flags);
    const listed = new Set<string>();
    const showSms = (received: ReceivedSms): void => {
      const { id, from, text, data, sentAt, missingParts } = received;
      const content = text === undefined ? `data ${Buffer.from(data ?? []).toString('hex')}` : quoted(text);
      const gaps = missingParts ? ` (without part ${missingParts.join(', ')})` : '';
      if (!listed.has(id)) show(flags, 'sms', received, `${sentAt ?? ''} From ${from}${gaps}: ${content}`);
      // If that fails, the message simply stays.
      if (flags.remove) sms.remove(id).catch(() => {});
    };
    for (const stored of flags.all ? await sms.inbox() : []) {
      showSms(stored);
      listed.add(stored.id);
    }
    sms.on('message', showSms).on('report', (report) => showReport(flags, report));
    await client.register({ signal });
    await stayRegistered(client, signal);
  });
}
