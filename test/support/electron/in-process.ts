// The real preload script and host, joined in one process by the serialiser that Electron's IPC uses.
import { EventEmitter } from 'node:events';
import { join } from 'node:path';
import { Deserializer, Serializer } from 'node:v8';
import { buildSync } from 'esbuild';
import { connectWindow } from '../../../platforms/electron/index.js';
import { ROOT } from '../fixtures.js';
import { StandInContents } from './web-contents.js';

export const PAGE = 'app://phone/index.html';

const entryPoints = [join(ROOT, 'platforms/electron/preload.ts')];
const [script] = buildSync({
  entryPoints,
  bundle: true,
  format: 'cjs',
  external: ['electron'],
  write: false,
}).outputFiles;

/** `wire` holds every byte that was sent to the page, and `uncaught` what its listeners threw. */
export function openWindow(options) {
  const [wire, uncaught] = [[], []];
  const copy = (value, log = []) => {
    const serializer = new Serializer();
    serializer.writeHeader();
    serializer.writeValue(value);
    log.push(serializer.releaseBuffer());
    const deserializer = new Deserializer(log.at(-1));
    deserializer.readHeader();
    return deserializer.readValue();
  };
  const ipcRenderer = Object.assign(new EventEmitter(), {
    invoke: async (channel, ...args) => copy(await contents.invoke(channel, copy(args)), wire),
    send: (channel, ...args) => contents.post(channel, copy(args)),
  });
  const contents = new StandInContents((channel, ...args) => {
    const copied = copy(args, wire);
    queueMicrotask(() => ipcRenderer.emit(channel, { sender: ipcRenderer }, ...copied));
  });
  const disconnect = connectWindow(contents, { url: PAGE, ...options });
  contents.navigate(String(options.url ?? PAGE));

  const page = {};
  const contextBridge = { exposeInMainWorld: (name, api) => Object.assign(page, { [name]: api }) };
  new Function('require', 'reportError', script.text)(
    () => ({ ipcRenderer, contextBridge }),
    (error) => uncaught.push(error),
  );
  const events = (name) => {
    const seen = [];
    page.ims.on(name, (details) => seen.push(details));
    return seen;
  };
  return { ims: page.ims, events, contents, disconnect, wire, uncaught };
}
