import { createInterface } from 'node:readline';
import type { Command } from 'commander';
import type { UssdReply } from '../../src/services/ussd/index.js';
import { addCommonOptions, type CommonFlags, stayRegistered, withClient } from './open-client.js';
import { show } from './output.js';

export function addUssdCommand(program: Command): void {
  addCommonOptions(program.command('ussd'))
    .description('dial a USSD code, or without one wait for the network; menus are answered from standard input')
    .argument('[code]', "such as '*135#'")
    .argument('[answers...]', 'for its menus, in order')
    .action(ussd);
}

async function ussd(code: string | undefined, answers: string[], flags: CommonFlags): Promise<void> {
  const { Ussd } = await import('../../src/services/ussd/index.js');
  await withClient(flags, async (client, signal) => {
    const service = new Ussd(client);
    const prompted = new Promise<UssdReply>((resolve) => code === undefined && service.once('prompt', resolve));
    await client.register({ signal });
    const interrupted = stayRegistered(client, signal);
    const input = createInterface({ input: process.stdin });
    const lines = input[Symbol.asyncIterator]();
    try {
      let turn = await Promise.race([code === undefined ? prompted : service.send(code), interrupted]);
      while (turn) {
        const { text, expectsReply } = turn;
        if (text || expectsReply) show(flags, 'ussd', { text, expectsReply }, text.split(/\r?\n/));
        const answer = expectsReply
          ? (answers.shift() ?? (await Promise.race([lines.next(), interrupted]))?.value)
          : undefined;
        turn = answer === undefined ? undefined : await Promise.race([turn.reply(answer), interrupted]);
      }
    } finally {
      input.close();
    }
  });
}
