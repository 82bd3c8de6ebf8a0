import { spawn } from 'node:child_process';
import { errnoOf, ImsError } from '../../base/errors.js';
import { ignore } from '../../sim/waiting.js';

export interface PseudoTerminal {
  /** Such as /dev/pts/3. */
  path: string;
  write(text: string): void;
  close(): Promise<void>;
}

/** Node cannot open one, so socat does. It ends with its input, and so with this process at the latest. */
export function openPseudoTerminal(onData: (text: string) => void): Promise<PseudoTerminal> {
  return new Promise((resolve, reject) => {
    const socat = spawn('socat', ['-d', '-d', '-t', '0', 'PTY,rawer', 'STDIO']);
    const ended = new Promise<void>((done) => socat.on('close', done));
    let log = '';
    socat.on('error', (cause) => {
      const message = `The virtual modem needs socat, which did not start (${errnoOf(cause)})`;
      reject(new ImsError('package-missing', message, { hint: 'Run `apt install socat`.', cause }));
    });
    void ended.then(() => reject(new ImsError('sim-failure', `socat gave no pseudo-terminal: ${log.trim()}`)));
    socat.stdin.on('error', ignore);
    socat.stdout.setEncoding('latin1').on('data', onData);
    socat.stderr.setEncoding('utf8').on('data', function readLog(text: string) {
      log += text;
      const [, path] = /PTY is (\S+)\n/.exec(log) ?? [];
      if (!path) return;
      socat.stderr.off('data', readLog);
      const close = (): Promise<void> => {
        socat.kill();
        return ended;
      };
      resolve({ path, close, write: (output) => socat.stdin.write(output, 'latin1') });
    });
  });
}
