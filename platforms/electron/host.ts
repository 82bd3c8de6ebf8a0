// The main process's end of the bridge.
import { ImsError } from '../../src/base/errors.js';
import { checkKeys, refuse } from '../../src/client/checks.js';
import type { ImsClient } from '../../src/client/client.js';
import type { Calls } from '../../src/services/call/index.js';
import type { ReceivedSms, Sms, SmsReport } from '../../src/services/sms/index.js';
import { AudioRelay } from './audio-relay.js';
import { CallWatch } from './call-watch.js';
import { type IpcEvent, Page, type WebContents } from './page.js';
import { CHANNELS, type Emit, type Reply, type Requests } from './protocol.js';
import { guarded } from './requests.js';
import { StatusWatch } from './status-watch.js';
import { failureOf, smsOf } from './views.js';

export interface WindowOptions {
  /** The page to serve: this very file, or any page of this origin. */
  url: string | URL;
  client: ImsClient;
  /** The page gets only the services that are given. */
  sms?: Sms;
  calls?: Calls;
  /** Is shown each request that is refused or fails, with the cause that the page is not told. */
  onError?: (error: unknown) => void;
}

interface Parts extends Pick<WindowOptions, 'client' | 'sms'> {
  status: StatusWatch;
  calls?: CallWatch;
  audio: AudioRelay;
}

const connected = new WeakSet<WebContents>();

/** Serves a window's `window.ims`, until the window is destroyed or the function that is returned is called. */
export function connectWindow(contents: WebContents, options: WindowOptions): () => void {
  checkOptions(contents, options);
  const { client, sms, onError } = options;
  const page = new Page(contents, options.url);
  const emit: Emit = (name, details) => page.send(CHANNELS.event, name, details);
  const status = new StatusWatch(client, emit);
  const calls = options.calls && new CallWatch(options.calls, emit);
  const audio = new AudioRelay((id, samples) => page.send(CHANNELS.audio, id, samples));
  const serve = guarded(handlersFor({ client, sms, status, calls, audio }));

  const onRequest = async (event: IpcEvent, name: unknown, ...args: unknown[]): Promise<Reply> => {
    try {
      if (!page.isSender(event)) throw untrusted();
      const value = await serve(name, args);
      // The window may have been led elsewhere in the meantime.
      if (!page.isSender(event)) throw untrusted();
      return { value };
    } catch (error) {
      onError?.(error);
      return { failure: failureOf(error) };
    }
  };
  const onAudio = (event: IpcEvent, id: unknown, samples: unknown): void => {
    if (page.isSender(event)) audio.capture(id, samples);
  };
  const onSms = (message: ReceivedSms): void => emit('sms', smsOf(message));
  const onReport = (report: SmsReport): void => emit('smsReport', report);
  const onPageGone = (): void => audio.stopAll();

  // Kept now, since a destroyed window throws when asked for it.
  const { ipc } = contents;
  let isConnected = true;
  const disconnect = (): void => {
    if (!isConnected) return;
    isConnected = false;
    connected.delete(contents);
    ipc.removeHandler(CHANNELS.request);
    ipc.removeListener(CHANNELS.audio, onAudio);
    for (const [name, listener] of lifeCycle) contents.removeListener(name, listener);
    sms?.off('message', onSms).off('report', onReport);
    status.close();
    calls?.close();
    audio.stopAll();
  };
  const lifeCycle = Object.entries({
    'did-navigate': onPageGone,
    'render-process-gone': onPageGone,
    destroyed: disconnect,
  });

  connected.add(contents);
  ipc.handle(CHANNELS.request, onRequest);
  ipc.on(CHANNELS.audio, onAudio);
  for (const [name, listener] of lifeCycle) contents.on(name, listener);
  sms?.on('message', onSms).on('report', onReport);
  return disconnect;
}

function checkOptions(contents: WebContents, options: WindowOptions): void {
  if (typeof contents?.isDestroyed === 'function' && contents.isDestroyed()) refuse('The window has been destroyed');
  if (typeof contents?.ipc?.handle !== 'function') refuse("connectWindow() takes a window's webContents");
  if (connected.has(contents)) refuse('The window is connected already');
  checkKeys('connectWindow()', options, ['url', 'client', 'sms', 'calls', 'onError']);
  const { client, sms, calls, onError } = options;
  if (typeof client?.register !== 'function') refuse('client must be an ImsClient');
  if (sms !== undefined && typeof sms?.inbox !== 'function') refuse('sms must be an Sms');
  if (calls !== undefined && typeof calls?.dial !== 'function') refuse('calls must be a Calls');
  if (onError !== undefined && typeof onError !== 'function') refuse('onError must be a function');
}

function untrusted(): ImsError {
  return new ImsError('invalid-state', 'This frame may not use the bridge', {
    hint: 'Only the top frame may, and only at the url that connectWindow() was given.',
  });
}

function absent(service: 'sms' | 'calls'): never {
  throw new ImsError('invalid-state', `This window has no ${service} service`, {
    hint: `Give connectWindow() the ${service} option.`,
  });
}

function handlersFor(parts: Parts): Requests {
  const { client, status, audio } = parts;
  const sms = (): Sms => parts.sms ?? absent('sms');
  const calls = (): CallWatch => parts.calls ?? absent('calls');
  return {
    status: async () => status.status,
    register: async () => void (await client.register({ retry: true })),
    deregister: () => client.deregister(),
    sendSms: (to, text, options) => sms().send(to, text, options),
    inbox: async () => (await sms().inbox()).map(smsOf),
    removeSms: (id) => sms().remove(id),
    calls: async () => calls().list(),
    dial: (to) => calls().dial(to),
    answer: async (id) => void (await calls().get(id).answer()),
    hangUp: async (id) => void (await calls().get(id).hangUp()),
    hold: async (id) => void (await calls().get(id).hold()),
    resume: async (id) => void (await calls().get(id).resume()),
    sendDtmf: async (id, digits) => void (await calls().get(id).sendDtmf(digits)),
    transfer: async (id, to) => void (await calls().get(id).transfer(to)),
    statistics: async (id) => calls().get(id).statistics,
    openAudio: async (id) => audio.start(calls().get(id)),
    closeAudio: async (id) => audio.stop(id),
  };
}
