// What a program may ask of the daemon. A test keeps the table in docs/daemon.md equal to this.
import { createJSONRPCErrorResponse, JSONRPCErrorCode, JSONRPCServer } from 'json-rpc-2.0';
import { version } from '../../../package.json';
import { toImsError } from '../../../src/base/errors.js';
import { checkKeys, oneOf, refuse } from '../../../src/client/checks.js';
import { type ClientUpdate, type ImsClient, ImsError } from '../../../src/index.js';
import type { Call } from '../../../src/services/call/index.js';
import type { SendOptions } from '../../../src/services/sms/index.js';
import type { Device } from '../device.js';
import { type ClientStatus, callStatus, type Status } from '../status.js';
import { joinAudio } from './audio.js';
import { AUDIO_METHOD, type Connection, type Methods } from './connection.js';
import type { Events } from './events.js';

type Params = Record<string, unknown>;
type Method = [keys: string[], run: (params: Params, connection: Connection) => unknown];

interface Daemon extends Device {
  status(): ClientStatus;
  events: Events;
}

/** JSON-RPC leaves the codes from here down to the server. `data.code` tells them apart. */
const SERVER_ERROR = -32000;
const BASE64 = /^([\w+/]{4})*([\w+/]{2}==|[\w+/]{3}=)?$/;

/** How that fares is told by events and by the status. */
export function keepRegistered(client: ImsClient): void {
  client.register({ retry: true }).catch(() => {});
}

function text(params: Params, name: string): string {
  const value = params[name];
  return typeof value === 'string' ? value : refuse(`${name} must be given, as a string`);
}

function turnedOn<Service>(service: Service | undefined, key: string): Service {
  if (service) return service;
  throw new ImsError('invalid-state', `The configuration has ${key}: false`, { hint: 'Remove that, and restart.' });
}

function registrationMethods({ client, calls, status, events }: Daemon): Record<string, Method> {
  const wholeStatus = (): Status => ({ version, ...status(), calls: calls?.all.map(callStatus) ?? [] });
  const update = async (params: ClientUpdate): Promise<void> => {
    client.update(params);
    // It would not look at the new P-CSCFs until its next check.
    if (client.state !== 'suspended' || !(params.pcscf ?? params.dhcp ?? params.resolvers)) return;
    await client.deregister();
    keepRegistered(client);
  };
  const subscribe = (_: Params, connection: Connection): Status => {
    events.subscribe(connection);
    return wholeStatus();
  };
  return {
    status: [[], wholeStatus],
    subscribe: [[], subscribe],
    register: [[], () => keepRegistered(client)],
    deregister: [[], () => client.deregister()],
    update: [['pcscf', 'dhcp', 'resolvers', 'accessNetwork', 'featureTags'], update],
  };
}

function smsMethods(daemon: Daemon): Record<string, Method> {
  const sms = () => turnedOn(daemon.sms, 'sms');
  const contentOf = (params: Params): string | Buffer => {
    if ('text' in params === 'data' in params) refuse('Give either text or data');
    if ('text' in params) return text(params, 'text');
    const data = text(params, 'data');
    return BASE64.test(data) ? Buffer.from(data, 'base64') : refuse('data must be in base64');
  };
  const send = (params: Params): unknown => {
    const { statusReport, ports } = params as SendOptions;
    oneOf('statusReport', statusReport, [true, false]);
    return sms().send(text(params, 'to'), contentOf(params), { statusReport, ports });
  };
  return {
    'sms.send': [['to', 'text', 'data', 'statusReport', 'ports'], send],
    'sms.inbox': [[], () => sms().inbox()],
    'sms.remove': [['id'], (params) => sms().remove(text(params, 'id'))],
  };
}

function callMethods(daemon: Daemon): Record<string, Method> {
  const calls = () => turnedOn(daemon.calls, 'calls');
  const callOf = (params: Params): Call => {
    const id = text(params, 'id');
    const call = calls().all.find((each) => each.id === id);
    if (call) return call;
    throw new ImsError('call-ended', `There is no call ${JSON.stringify(id)}`, { hint: '`status` lists the calls.' });
  };
  const dial = async (params: Params): Promise<unknown> => {
    const call = await calls().dial(text(params, 'to'));
    daemon.events.follow(call);
    return callStatus(call);
  };
  const audio = (params: Params, connection: Connection): unknown => {
    const call = callOf(params);
    connection.handOver((socket, head) => joinAudio(call, socket, head));
    return { format: 's16le', channels: 1, sampleRate: daemon.sampleRate };
  };
  return {
    'call.dial': [['to'], dial],
    'call.answer': [['id'], (params) => callOf(params).answer()],
    'call.hangUp': [['id'], (params) => callOf(params).hangUp()],
    'call.hold': [['id'], (params) => callOf(params).hold()],
    'call.resume': [['id'], (params) => callOf(params).resume()],
    'call.sendDtmf': [['id', 'digits'], (params) => callOf(params).sendDtmf(text(params, 'digits'))],
    'call.transfer': [['id', 'to'], (params) => callOf(params).transfer(text(params, 'to'))],
    [AUDIO_METHOD]: [['id'], audio],
  };
}

export function controlMethods(daemon: Daemon): Methods {
  const methods = { ...registrationMethods(daemon), ...smsMethods(daemon), ...callMethods(daemon) };
  // The caller is told of each failure, so none is logged.
  const server: Methods = new JSONRPCServer({ errorListener: () => {} });
  server.mapErrorToJSONRPCErrorResponse = (id, cause) => {
    const error = toImsError(cause, 'internal', 'Unexpected failure');
    const code = error.code === 'invalid-option' ? JSONRPCErrorCode.InvalidParams : SERVER_ERROR;
    return createJSONRPCErrorResponse(id, code, error.message, error);
  };
  server.handleMethodNotFound = async ({ id, method }) => {
    const problem = `There is no method ${JSON.stringify(method)}. There are ${Object.keys(methods).join(', ')}`;
    return id === undefined ? null : createJSONRPCErrorResponse(id, JSONRPCErrorCode.MethodNotFound, problem);
  };
  for (const [name, [keys, run]] of Object.entries(methods)) {
    server.addMethod(name, async (given, connection) => {
      // Some libraries send an empty list where there is nothing to say.
      const params = given?.length === 0 ? {} : (given ?? {});
      if (keys.length === 0 && Object.keys(params).length > 0) refuse(`${name} takes no params`);
      checkKeys(`params of ${name}`, params, keys);
      return run(params, connection);
    });
  }
  return server;
}
