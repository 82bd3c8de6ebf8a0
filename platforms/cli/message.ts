import { isUtf8 } from 'node:buffer';
import type { Command } from 'commander';
import { errnoOf } from '../../src/base/errors.js';
import { MEBIBYTE, readAtMost } from '../../src/base/limited-file.js';
import { refuse } from '../../src/client/checks.js';
import type { Message } from '../../src/services/message/index.js';
import { addCommonOptions, type CommonFlags, stayRegistered, unlessInterrupted, withClient } from './open-client.js';
import { describeParty, quoted, show } from './output.js';

interface MessageFlags extends CommonFlags {
  file?: string;
  type: string;
  anonymous?: boolean;
}

export function addMessageCommand(program: Command): void {
  addCommonOptions(program.command('message'))
    .description('send a SIP MESSAGE, or without arguments print those that arrive')
    .argument('[to]', 'a number, user@host or URI')
    .argument('[text]')
    .option('--file <file>', 'send its bytes instead of a text')
    .option('--type <media-type>', 'of that file', 'application/octet-stream')
    .option('--anonymous', 'withhold our identity')
    .action(message);
}

function describe({ from, text, contentType, body }: Message): string {
  return `From ${describeParty(from)}: ${text === undefined ? `${body.length} bytes of ${contentType}` : quoted(text)}`;
}

async function message(to: string | undefined, text: string | undefined, flags: MessageFlags): Promise<void> {
  const { file, type: contentType, anonymous } = flags;
  if (to !== undefined && (text === undefined) === (file === undefined)) refuse('Give either a text or --file');
  if (to === undefined && file !== undefined) refuse('--file needs a recipient');
  const body =
    file === undefined
      ? undefined
      : ((await readAtMost(file, 16 * MEBIBYTE).catch((error) => refuse(`Cannot read ${file} (${errnoOf(error)})`))) ??
        refuse(`${file} is larger than 16 MiB`));
  // Without a label the other end takes text for UTF-8, and a code page cannot be told from its bytes.
  if (body && /^text\/(?!.*charset=)/i.test(contentType) && !isUtf8(body)) {
    refuse(`${file} is not UTF-8: name its charset, as in --type '${contentType};charset=windows-1252'`);
  }
  const { Messages } = await import('../../src/services/message/index.js');
  await withClient(flags, async (client, signal) => {
    const messages = new Messages(client).on('message', (received) =>
      show(flags, 'message', received, describe(received)),
    );
    await client.register({ signal });
    if (to === undefined) return stayRegistered(client, signal);
    const sent = await unlessInterrupted(
      messages.send(to, body ? { contentType, body } : (text ?? ''), { anonymous }),
      signal,
    );
    show(flags, 'sent', sent, sent.status === 202 ? 'Accepted for later delivery' : 'Delivered');
  });
}
