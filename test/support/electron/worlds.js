// Electron's renderer side, rebuilt for plain Chromium. Each function is sent there as source text.

/** JSON that keeps the types that cross the bridge. `other` may give the form of any further value. */
export function codec() {
  const arrays = { Int16Array, Uint8Array };
  const pack = (value, other = () => undefined) =>
    JSON.stringify(value, function (key, plain) {
      const own = this[key];
      if (own === undefined) return { $: 'undefined' };
      if (own instanceof Date) return { $: 'Date', data: own.getTime() };
      const type = Object.keys(arrays).find((name) => own instanceof arrays[name]);
      return type ? { $: type, data: [...own] } : (other(own) ?? plain);
    });
  const unpack = (text, other) => {
    const revive = (value) => {
      if (Array.isArray(value)) return value.map(revive);
      if (value === null || typeof value !== 'object') return value;
      if (value.$ === 'undefined') return undefined;
      if (value.$ === 'Date') return new Date(value.data);
      if (value.$) return arrays[value.$]?.from(value.data) ?? other(value);
      return Object.fromEntries(Object.entries(value).map(([key, each]) => [key, revive(each)]));
    };
    return revive(JSON.parse(text));
  };
  return { pack, unpack };
}

/**
 * One side of the context bridge: data is copied, functions and promises are proxied, and an error keeps only its
 * message. The worlds share nothing but the DOM, whose events are synchronous. Returns how to run a function of the other.
 */
export function membrane({ pack, unpack }, side, otherSide, first) {
  const functions = [first];
  let outcome;
  const encode = (value) =>
    pack(value, (own) => {
      if (own instanceof Error) return { $: 'error', message: own.message };
      if (own instanceof Promise) return { $: 'promise', id: functions.push((...ends) => void own.then(...ends)) - 1 };
      return typeof own === 'function' ? { $: 'function', id: functions.push(own) - 1 } : undefined;
    });
  const decode = (text) =>
    unpack(text, ({ $, id, message }) => {
      if ($ === 'error') return new Error(message);
      return $ === 'promise' ? new Promise((...ends) => run(id, ...ends)) : (...args) => run(id, ...args);
    });
  const tell = (kind, value) => dispatchEvent(new CustomEvent(`${otherSide}:${kind}`, { detail: encode(value) }));
  function run(id, ...args) {
    tell('run', [id, args]);
    const { value, error } = decode(outcome);
    if (error) throw error;
    return value;
  }
  addEventListener(`${side}:outcome`, ({ detail }) => {
    outcome = detail;
  });
  addEventListener(`${side}:run`, ({ detail }) => {
    const [id, args] = decode(detail);
    try {
      tell('outcome', { value: functions[id](...args) });
    } catch (error) {
      tell('outcome', { error });
    }
  });
  return run;
}

export function pageWorld(codec, membrane) {
  membrane(codec(), 'page', 'preload', (name, api) => {
    globalThis[name] = Object.freeze(api);
  });
}

/** As in the sandbox, the script runs in the top frame only, and can require nothing but electron. */
export function preloadWorld(codec, membrane, script) {
  if (top !== globalThis) return;
  const { pack, unpack } = codec();
  const run = membrane({ pack, unpack }, 'preload', 'page');
  const listeners = new Map();
  const replies = [];
  const ipcRenderer = {
    on: (channel, listener) => listeners.set(channel, listener),
    send: (channel, ...args) => globalThis.toMain(pack({ channel, args })),
    invoke: (channel, ...args) =>
      new Promise((...ends) => globalThis.toMain(pack({ channel, args, id: replies.push(ends) - 1 }))),
  };
  globalThis.fromMain = (text) => {
    const { channel, args, id, value, error } = unpack(text);
    if (channel) listeners.get(channel)?.({ sender: ipcRenderer }, ...args);
    else if (error) replies[id][1](new Error(error));
    else replies[id][0](value);
  };
  script((name) => {
    if (name !== 'electron') throw new Error(`A sandboxed preload script cannot require ${name}`);
    return { ipcRenderer, contextBridge: { exposeInMainWorld: (key, api) => run(0, key, api) } };
  });
}
