import { BrowserWindow } from 'electron';
import { connectWindow, preloadPath } from 'ims-ue/electron';
import type { Phone } from './phone.js';

export async function openWindow({ client, sms, calls, labNumbers }: Phone): Promise<void> {
  const url = new URL('../renderer/index.html', import.meta.url);
  url.search = new URLSearchParams(labNumbers).toString();
  const window = new BrowserWindow({
    width: 1000,
    height: 680,
    minWidth: 920,
    minHeight: 560,
    autoHideMenuBar: true,
    webPreferences: {
      preload: preloadPath,
      contextIsolation: true,
      sandbox: true,
      // A call's audio passes through the page, also while the window is hidden.
      backgroundThrottling: false,
      // The lab's messages go with the lab: this partition is kept in memory.
      partition: labNumbers ? 'lab' : 'persist:phone',
    },
  });
  const { webContents } = window;
  webContents.on('will-navigate', (event) => event.preventDefault());
  webContents.setWindowOpenHandler(() => ({ action: 'deny' }));
  webContents.session.setPermissionRequestHandler((_contents, permission, grant, details) => {
    const wanted = 'mediaTypes' in details ? details.mediaTypes : undefined;
    grant(permission === 'media' && details.isMainFrame && wanted?.join() === 'audio');
  });
  connectWindow(webContents, { url, client, sms, calls });
  calls.on('incoming', () => window.isDestroyed() || window.isFocused() || window.flashFrame(true));
  await window.loadURL(url.href);
}
