import { existsSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import type { Endpoint } from './endpoint.js';
import { ImsError } from './errors.js';

export interface XfrmSelector {
  source: Endpoint;
  destination: Endpoint;
}

export interface XfrmAlgorithm {
  name: string;
  key: Uint8Array;
  icvBits?: number;
}

export type XfrmTransforms = { aead: XfrmAlgorithm } | { auth: XfrmAlgorithm; cipher: XfrmAlgorithm };

/** `lifetime` is in seconds from when the entry was added. `tunnel` is the outer header of ESP in UDP. */
export type XfrmRequest = XfrmSelector & { tunnel?: XfrmSelector } & (
    | ({ action: 'add-sa' | 'update-sa'; spi: number; reqid: number; lifetime: number } & XfrmTransforms)
    | { action: 'get-sa' | 'delete-sa'; spi: number }
    | { action: 'set-policy'; direction: 'in' | 'out'; reqid: number; lifetime: number }
    | { action: 'delete-policy'; direction: 'in' | 'out' }
  );

export interface XfrmResult {
  /** An errno name, with the kernel's own words in `detail`. */
  error?: string;
  detail?: string;
  /** What `get-sa` found. */
  reqid?: number;
  source?: Endpoint;
  destination?: Endpoint;
}

export interface SocketOptions {
  /** Binds to this interface. */
  device?: string;
  /** Refuses anything but ESP with this reqid, both ways. */
  reqid?: number;
  /** With `reqid`: the tunnel that its packets leave by. */
  tunnel?: XfrmSelector;
  /** Hands ESP in UDP to the kernel (RFC 3948). */
  decapsulate?: true;
  /** Holds the port and drops all that arrives. */
  deaf?: true;
  /** Makes `receiveFrom` tell how long a datagram has waited. */
  timestamps?: true;
}

/** What native/ exports. Descriptors are non-blocking, and last until `close`, `handOver` or the end of the thread. */
export interface Addon {
  xfrm(requests: XfrmRequest[]): Promise<XfrmResult[]>;
  openSocket(protocol: 'udp' | 'tcp' | 'esp', local: Endpoint, options: SocketOptions): number;
  close(fd: number): void;
  /** Gives up a descriptor for one of Node's sockets to own, and returns it. */
  handOver(fd: number): number;
  bindToDevice(fd: number, options: Pick<SocketOptions, 'device'>): void;
  startConnect(fd: number, remote: Endpoint): void;
  finishConnect(fd: number): void;
  sendTo(fd: number, bytes: Uint8Array, address: string, port?: number): void;
  /** `age` is in milliseconds. */
  receiveFrom(fd: number, buffer: Uint8Array): [length: number, address: string, port: number, age: number] | undefined;
  pathMtu(localAddress: string, remote: Endpoint, options: Pick<SocketOptions, 'device'>): number;
  openTun(namePattern: string): { fd: number; name: string };
  configureTun(name: string, address: string, peer: string, mtu: number): void;
  openRouteMonitor(): number;
  openClockMonitor(): number;
  openXfrmMonitor(): number;
  /** By SPI. `any` means that SAs may have gone without being named; `ports` are new sources of ESP in UDP. */
  readSaChanges(fd: number): { removed: number[]; any: boolean; ports: Record<number, number> };
  drain(fd: number): void;
  /** A path that starts with `@` is in the abstract namespace. */
  sendUnixDatagram(path: string, text: string): void;
  /** Returns how to stop, which must be called before the descriptor is closed. */
  watch(fd: number, until: 'readable' | 'writable', onReady: () => void): () => void;
}

let loaded: Addon | ImsError | undefined;

function load(): Addon | ImsError {
  if (process.platform !== 'linux') {
    return new ImsError('addon-missing', `IPsec needs Linux, and this is ${process.platform}`);
  }
  try {
    // The source and the bundle lie at different depths.
    let root = dirname(fileURLToPath(import.meta.url));
    while (!existsSync(join(root, 'native', 'binding.gyp')) && dirname(root) !== root) root = dirname(root);
    return createRequire(import.meta.url)('node-gyp-build')(join(root, 'native')) as Addon;
  } catch (cause) {
    return new ImsError('addon-missing', 'The native addon that programs IPsec is not built for this system', {
      cause,
    });
  }
}

export function optionalAddon(): Addon | undefined {
  loaded ??= load();
  return loaded instanceof ImsError ? undefined : loaded;
}

export function addon(): Addon {
  const found = optionalAddon();
  if (!found) throw loaded;
  return found;
}

/** Takes over a descriptor. Returns how to stop watching and close it. */
export function watchDescriptor(fd: number, onReadable: () => void): () => void {
  const stop = addon().watch(fd, 'readable', onReadable);
  return () => {
    stop();
    addon().close(fd);
  };
}

/** Calls back when the kernel reports a change, or at an interval where it cannot be asked. */
export function watchKernel(
  monitor: 'openRouteMonitor' | 'openClockMonitor',
  pollInterval: number,
  onChange: () => void,
): () => void {
  try {
    const fd = addon()[monitor]();
    return watchDescriptor(fd, () => {
      addon().drain(fd);
      onChange();
    });
  } catch {
    const interval = setInterval(onChange, pollInterval);
    return () => clearInterval(interval);
  }
}
