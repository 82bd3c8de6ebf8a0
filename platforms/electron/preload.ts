// Built into one CommonJS file, since a sandboxed preload script can require nothing but electron.
import { contextBridge, ipcRenderer } from 'electron';
import type { BridgeEvents, CallAudio, CallInfo, ImsBridge } from './bridge.js';
import { CHANNELS, MOST_SAMPLES, type Reply, type Requests } from './protocol.js';

type Listener = (details: never) => void;

const listeners: Record<keyof BridgeEvents, Set<Listener>> = {
  status: new Set(),
  sms: new Set(),
  smsReport: new Set(),
  call: new Set(),
  dtmf: new Set(),
};
/** By the call's id. */
const speakers = new Map<string, { play(samples: Int16Array): void }>();

function request<Name extends keyof Requests>(name: Name): Requests[Name] {
  return (async (...args: unknown[]) => {
    const reply: Reply = await ipcRenderer.invoke(CHANNELS.request, name, ...args);
    return 'failure' in reply ? Promise.reject(reply.failure) : reply.value;
  }) as Requests[Name];
}

function checkListener(listener: unknown): void {
  if (typeof listener !== 'function') throw new TypeError('The listener must be a function');
}

function on(name: keyof BridgeEvents, listener: Listener): () => void {
  if (!Object.hasOwn(listeners, name)) {
    throw new TypeError(`There is no event ${String(name)}. There are ${Object.keys(listeners).join(', ')}`);
  }
  checkListener(listener);
  listeners[name].add(listener);
  return () => void listeners[name].delete(listener);
}

async function openAudio(id: string, play: (samples: Int16Array) => void): Promise<CallAudio> {
  checkListener(play);
  await request('openAudio')(id);
  const speaker = { play };
  speakers.set(id, speaker);
  const isOpen = (): boolean => speakers.get(id) === speaker;
  return {
    send(samples) {
      // The host drops these without a word, having no way to answer.
      if (!(samples instanceof Int16Array) || samples.length > MOST_SAMPLES) {
        throw new TypeError(`Audio must be an Int16Array of up to ${MOST_SAMPLES} samples`);
      }
      // A view would take the whole of its buffer along.
      if (isOpen()) ipcRenderer.send(CHANNELS.audio, id, samples.slice());
    },
    close() {
      // It fails only if the host has gone, and the audio with it.
      if (isOpen() && speakers.delete(id)) request('closeAudio')(id).catch(() => {});
    },
  };
}

// The page is never handed Electron's event, whose sender is the whole of ipcRenderer.
ipcRenderer.on(CHANNELS.audio, (_event, id: string, samples: Int16Array) => speakers.get(id)?.play(samples));
ipcRenderer.on(CHANNELS.event, (_event, name: keyof BridgeEvents, details: unknown) => {
  if (name === 'call' && (details as CallInfo).state === 'ended') speakers.delete((details as CallInfo).id);
  for (const listener of [...listeners[name]]) {
    try {
      listener(details as never);
    } catch (error) {
      reportError(error);
    }
  }
});

contextBridge.exposeInMainWorld('ims', {
  status: request('status'),
  register: request('register'),
  deregister: request('deregister'),
  sendSms: request('sendSms'),
  inbox: request('inbox'),
  removeSms: request('removeSms'),
  calls: request('calls'),
  dial: request('dial'),
  answer: request('answer'),
  hangUp: request('hangUp'),
  hold: request('hold'),
  resume: request('resume'),
  sendDtmf: request('sendDtmf'),
  transfer: request('transfer'),
  statistics: request('statistics'),
  on,
  openAudio,
} satisfies ImsBridge);
