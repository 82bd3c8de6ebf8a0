import type * as Serialport from 'serialport';
import { ImsError } from '../../base/errors.js';

export interface LineListener {
  onData(text: string): void;
  /** The device has gone. */
  onLoss(): void;
}

export interface SerialLine {
  write(text: string): void;
  close(): Promise<void>;
}

export type OpenLine = (listener: LineListener) => Promise<SerialLine>;

export function serialLineOpener(
  { SerialPort }: typeof Serialport,
  path: string,
  baudRate: number,
  platform = process.platform,
): OpenLine {
  return (listener) =>
    new Promise((resolve, reject) => {
      // On Windows, false would keep DTR low throughout. Elsewhere it leaves the port's own setting as it is,
      // so that `stty -hupcl` holds: some modems end their data call when DTR drops.
      const hupcl = platform === 'win32';
      const port: Serialport.SerialPort = new SerialPort({ path, baudRate, hupcl }, (error) => {
        if (error) return reject(openFailure(path, error));
        port.on('data', (bytes: Buffer) => listener.onData(bytes.toString('latin1')));
        port.on('error', listener.onLoss).on('close', listener.onLoss);
        resolve({
          write: (text) => port.write(text),
          close: () => new Promise((closed) => port.close(() => closed())),
        });
      });
    });
}

/** The binding gives only the system's words, and no errno. */
function openFailure(path: string, cause: Error): ImsError {
  const says = (pattern: RegExp): boolean => pattern.test(cause.message);
  if (says(/No such (file|device)|File not found/i)) {
    return new ImsError('reader-absent', `There is no modem at ${path}`, { cause });
  }
  if (says(/Permission denied|not permitted/i)) {
    return new ImsError('sim-access-denied', `This user may not open ${path}`, { cause });
  }
  // Windows denies access to a port that is open elsewhere.
  if (says(/Cannot lock port|busy|Access denied/i)) {
    return new ImsError('sim-busy', `Another program holds ${path}`, { cause });
  }
  return new ImsError('sim-failure', `${path} cannot be opened as a serial port: ${cause.message}`, { cause });
}
