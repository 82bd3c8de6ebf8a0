import { type ImsError, toImsError } from '../../src/base/errors.js';
import type { ClientEvents, ImsClient, Party, TracedMessage } from '../../src/index.js';
import { ladderHeading, ladderNote, ladderRung } from '../../src/trace/ladder.js';
import { printable } from '../../src/trace/trace.js';

export interface OutputOptions {
  json?: boolean;
  /** Shows the SIP messages and the SAs too. */
  trace?: boolean;
}

interface ShowOptions extends OutputOptions {
  /** Marks each line as that of the emergency registration. */
  emergency?: true;
}

type Describers = { [Name in keyof ClientEvents]?: (...details: Parameters<ClientEvents[Name]>) => string };

const IN_WORDS: Describers = {
  registered: ({ identities, expires, pcscf, mechanism }) =>
    `Registered as ${identities.join(', ')} for ${expires} s, through ${pcscf} by ${mechanism}`,
  refreshed: ({ expires }) => `Refreshed for ${expires} s`,
  updated: ({ identities, expires }) => `Now registered as ${identities.join(', ')} for ${expires} s`,
  deregistered: ({ confirmed, error }) =>
    error
      ? `No longer registered: ${error.message}`
      : `De-registered${confirmed ? '' : ', but the network did not confirm it'}`,
  retrying: ({ delay, error }) => `${error.message} [${error.code}]. Registering again in ${Math.round(delay)} s`,
};

let output: NodeJS.WriteStream = process.stdout;

/** Leaves standard output to audio. */
export function printToStandardError(): void {
  output = process.stderr;
}

export function print(line: string): void {
  output.write(`${line}\n`);
}

/** Bytes are written in base64. */
export function printJson(value: object): void {
  const entries = Object.entries(value).map(([key, item]) => [
    key,
    item instanceof Uint8Array ? Buffer.from(item).toString('base64') : item,
  ]);
  print(JSON.stringify(Object.fromEntries(entries)));
}

/** What a service has to say: a JSON line, or words in which nothing from the network can drive the terminal. */
export function show({ json }: OutputOptions, event: string, details: object, words: string | string[]): void {
  if (json) printJson({ event, ...details });
  else for (const line of [words].flat()) print(printable(line));
}

/** On one line, with its line breaks shown. */
export function quoted(text: string): string {
  return JSON.stringify(text);
}

export function describeParty({ number, uri, displayName }: Party): string {
  return [displayName, number ?? uri ?? 'a withheld identity'].filter(Boolean).join(' ');
}

export function printNotice(message: string): void {
  process.stderr.write(`Note: ${printable(message)}\n`);
}

export function printFailure(cause: unknown, json: boolean): ImsError {
  const error = toImsError(cause, 'internal', 'Unexpected failure');
  if (json) printJson({ event: 'error', ...error.toJSON() });
  process.stderr.write(`Error [${error.code}]: ${printable(error.message)}\nNext: ${error.hint}\n`);
  return error;
}

/** Prints what the client does: a JSON line for each event, or a line in words for those that matter. */
export function showEvents(client: ImsClient, { json, trace, emergency }: ShowOptions): void {
  const on = (name: string, listener: (details: never) => void): unknown => client.on(name as never, listener as never);
  if (json) {
    const names = ['state', 'notice', 'security', ...Object.keys(IN_WORDS)];
    for (const event of names) on(event, (details: object) => printJson({ event, emergency, ...details }));
    if (trace) client.on('sip', (message) => printJson({ event: 'sip', emergency, ...message }));
    return;
  }
  onEventInWords(client, (words) =>
    print((trace ? ladderNote : printable)(`${emergency ? 'Emergency: ' : ''}${words}`)),
  );
  client.on('notice', ({ message }) => printNotice(message));
  client.on('state', ({ state, error }) => state === 'suspended' && printNotice(`Waiting: ${error?.message}`));
  if (trace) showLadder(client);
}

/** Prints each message that it is given, as a rung of one ladder or as a JSON line. */
export function messagePrinter({ json }: OutputOptions = {}): (message: TracedMessage) => void {
  if (json) return (message) => printJson({ event: 'sip', ...message });
  let start: number | undefined;
  return (message) => {
    if (start === undefined) print(ladderHeading());
    start ??= performance.now();
    print(ladderRung(message, performance.now() - start));
  };
}

/** What the client did, in words, for those events that have any. */
export function onEventInWords(client: ImsClient, listener: (words: string) => void): void {
  for (const [name, describe] of Object.entries(IN_WORDS)) {
    client.on(name as never, ((details: never) => listener(describe(details))) as never);
  }
}

function showLadder(client: ImsClient): void {
  client.on('sip', messagePrinter());
  client.on('security', ({ state, alg, ealg, backend }) => {
    const where = backend === 'xfrm' ? 'the kernel' : 'user space';
    if (state === 'temporary') print(ladderNote(`4 SAs installed in ${where}: ${alg} with ${ealg}`));
    if (state === 'removed') print(ladderNote('4 SAs removed'));
  });
}
