// The one page that a window is trusted with, and all traffic to and from it.
import { refuse } from '../../src/client/checks.js';

interface Frame {
  readonly url: string;
  send(channel: string, ...args: unknown[]): void;
}

export interface IpcEvent {
  readonly senderFrame: Frame | null;
}

type IpcListener = (event: IpcEvent, ...args: unknown[]) => unknown;

/** As much of Electron's `WebContents` as is used, so that the package does not depend on Electron. */
export interface WebContents {
  readonly mainFrame: Frame;
  readonly ipc: {
    handle(channel: string, listener: IpcListener): void;
    removeHandler(channel: string): void;
    on(channel: string, listener: IpcListener): unknown;
    removeListener(channel: string, listener: IpcListener): unknown;
  };
  isDestroyed(): boolean;
  on(name: string, listener: () => void): unknown;
  removeListener(name: string, listener: () => void): unknown;
}

/** The origin, but for a file the file itself: every file has the same origin. */
function scopeOf(url: string): string | undefined {
  if (!URL.canParse(url)) return undefined;
  const { protocol, host, pathname } = new URL(url);
  // Chromium and Node escape different characters in a path.
  if (protocol === 'file:') return `file://${host}${unescaped(pathname)}`;
  return host ? `${protocol}//${host}` : undefined;
}

function unescaped(path: string): string {
  return path.replace(/%(?!2f|5c|25)([\da-f]{2})/gi, (_, hex) => String.fromCharCode(Number.parseInt(hex, 16)));
}

export class Page {
  private readonly scope: string;

  constructor(
    private readonly contents: WebContents,
    url: string | URL,
  ) {
    this.scope =
      scopeOf(String(url)) ??
      refuse(`url must be the page's file URL or a URL with a host, not ${JSON.stringify(url)}`);
  }

  /** Not a frame inside the page, and not what the window has been led to since. */
  isSender({ senderFrame }: IpcEvent): boolean {
    return Boolean(senderFrame) && senderFrame === this.frame();
  }

  send(channel: string, ...args: unknown[]): void {
    this.frame()?.send(channel, ...args);
  }

  private frame(): Frame | undefined {
    try {
      const frame = this.contents.mainFrame;
      return scopeOf(frame.url) === this.scope ? frame : undefined;
    } catch {
      // Electron throws at any use of a window or frame that has gone.
      return undefined;
    }
  }
}
