// As much of Electron's main-process API as the softphone uses, on Chromium. A preload script gets a real isolated world.
import { EventEmitter } from 'node:events';
import { existsSync, readFileSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { chromium } from 'playwright-core';
import { StandInContents } from './web-contents.js';
import { codec, membrane, pageWorld, preloadWorld } from './worlds.js';

const { pack, unpack } = codec();
const WORLD = 'preload';

/** `microphone` is a WAV file, which it plays in a loop. */
export function launchChromium(microphone) {
  const executablePath = process.env.PATH.split(delimiter)
    .map((folder) => join(folder, 'chromium'))
    .find(existsSync);
  if (!executablePath) throw new Error('chromium is not on the PATH');
  return chromium.launch({
    executablePath,
    handleSIGTERM: false,
    args: [
      ...['--disable-gpu', '--disable-quic', '--use-fake-device-for-media-stream'],
      `--use-file-for-fake-audio-capture=${microphone}`,
      // Electron's defaults.
      ...['--allow-file-access-from-files', '--autoplay-policy=no-user-gesture-required'],
    ],
  });
}

/** Returns the module, and an emitter of `window` (once it has loaded) and `exit`. */
export function electronOn(context, switches) {
  const events = new EventEmitter();
  /** All that was sent to a renderer, but for audio. */
  const traffic = [];
  const errorBoxes = [];
  const app = Object.assign(new EventEmitter(), {
    commandLine: { hasSwitch: (name) => name in switches, getSwitchValue: (name) => switches[name] ?? '' },
    whenReady: async () => {},
    requestSingleInstanceLock: () => true,
    exit: (code) => events.emit('exit', code),
  });

  class BrowserWindow {
    #options;
    #session;
    #worldId;
    #askPermission;

    constructor(options) {
      this.#options = options;
      this.webContents = Object.assign(new StandInContents((channel, ...args) => this.#tell({ channel, args })), {
        setWindowOpenHandler() {},
        session: {
          setPermissionRequestHandler: (handler) => {
            this.#askPermission = handler;
          },
        },
      });
    }

    isDestroyed = () => this.webContents.isDestroyed();
    isFocused = () => true;

    async loadURL(url) {
      const { width, height, webPreferences } = this.#options;
      const page = await context.newPage();
      await page.setViewportSize({ width, height });
      await this.#preload(page, readFileSync(webPreferences.preload, 'utf8'));
      const isGranted = (mediaTypes) =>
        new Promise((grant) =>
          this.#askPermission(this.webContents, 'media', grant, { isMainFrame: true, mediaTypes }),
        );
      if (await isGranted(['audio'])) await context.grantPermissions(['microphone']);
      if (await isGranted(['video'])) await context.grantPermissions(['camera']);
      page.on('close', () => {
        this.webContents.destroy();
        if (!app.emit('will-quit', { preventDefault() {} })) app.exit(0);
      });
      await page.goto(url);
      events.emit('window', page, webPreferences);
    }

    async #preload(page, script) {
      const session = await context.newCDPSession(page);
      this.#session = session;
      await session.send('Page.enable');
      await session.send('Runtime.enable');
      await session.send('Runtime.addBinding', { name: 'toMain', executionContextName: WORLD });
      // tsx wraps functions in a call of __name.
      const inject = (worldName, start, ...rest) =>
        session.send('Page.addScriptToEvaluateOnNewDocument', {
          worldName,
          source: `{ const __name = (f) => f; (${start})(${[codec, membrane, ...rest].join(', ')}); }`,
        });
      await inject(undefined, pageWorld);
      await inject(WORLD, preloadWorld, `(require) => { ${script}\n}`);
      const topId = (await session.send('Page.getFrameTree')).frameTree.frame.id;
      session.on('Runtime.executionContextCreated', ({ context: { id, name, auxData } }) => {
        if (name === WORLD && auxData.frameId === topId) this.#worldId = id;
      });
      session.on('Page.frameNavigated', ({ frame }) => frame.id === topId && this.webContents.navigate(frame.url));
      session.on('Runtime.bindingCalled', ({ payload, executionContextId: asker }) => {
        const { channel, args, id } = unpack(payload);
        if (id === undefined) return this.webContents.post(channel, args);
        this.webContents.invoke(channel, args).then(
          (value) => this.#tell({ id, value }, asker),
          ({ message }) => this.#tell({ id, error: message }, asker),
        );
      });
    }

    #tell(message, contextId = this.#worldId) {
      const text = pack(message);
      if (!text.includes('"Int16Array"')) traffic.push(text);
      // What is sent to a page that has gone is lost, in Electron too.
      this.#session
        .send('Runtime.evaluate', { contextId, expression: `fromMain(${JSON.stringify(text)})` })
        .catch(() => {});
    }
  }

  const dialog = { showErrorBox: (_title, text) => errorBoxes.push(text) };
  return { module: { app, dialog, BrowserWindow }, events, traffic, errorBoxes };
}
