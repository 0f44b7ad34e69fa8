import { randomUUID } from 'node:crypto';
import { GATEWAY } from '../../model/caller.js';
import { Refusal } from '../../model/refusal.js';
import type { CallableUpstream, UpstreamResponse } from '../../upstream/forward-request.js';
import { HeaderFields } from '../../util/header-fields.js';
import { isJsonObject, type JsonObject, quoted } from '../../util/json.js';
import { FIRST_STATELESS_REVISION } from '../param-headers.js';
import { messagesOf } from '../replies.js';

/** `legacy` has a handshake and perhaps a session. `modern` is 2026-07-28, where each request stands alone. */
export type ProtocolGeneration = 'legacy' | 'modern';

export interface Endpoint {
  readonly server: CallableUpstream;
  readonly path: string;
}

const CLIENT_INFO = { name: 'countersign', version: '1' };
/** Some servers hide tools from clients that lack these capabilities. */
const CAPABILITIES = { sampling: {}, elicitation: { form: {}, url: {} }, roots: {} };
const LEGACY_TASKS = { requests: { sampling: { createMessage: {} }, elicitation: { create: {} } } };
const VERSIONS: Readonly<Record<ProtocolGeneration, string>> = {
  legacy: '2025-11-25',
  modern: FIRST_STATELESS_REVISION,
};
const MODERN_META = {
  'io.modelcontextprotocol/protocolVersion': VERSIONS.modern,
  'io.modelcontextprotocol/clientInfo': CLIENT_INFO,
  'io.modelcontextprotocol/clientCapabilities': CAPABILITIES,
};
const ANSWERS = new Map<unknown, JsonObject>([
  ['ping', { result: {} }],
  ['roots/list', { result: { roots: [] } }],
]);
const DECLINED = { error: { code: -32601, message: 'This client only lists tools.' } };
const CLOSE_TIMEOUT_MS = 2000;

/** The gateway's own MCP client. Every method but `close` throws if the server fails. */
export class McpClient {
  readonly #endpoint: Endpoint;
  readonly #generation: ProtocolGeneration;
  #version: string | undefined;
  #session: string | undefined;
  #tools: unknown;

  static async open(endpoint: Endpoint, generation: ProtocolGeneration, signal: AbortSignal): Promise<McpClient> {
    const client = new McpClient(endpoint, generation);
    try {
      const handshake = generation === 'modern' ? client.#discover(signal) : client.#initialize(signal);
      const { capabilities } = await handshake;
      client.#tools = isJsonObject(capabilities) ? capabilities.tools : undefined;
      return client;
    } catch (error) {
      await client.close();
      throw error;
    }
  }

  private constructor(endpoint: Endpoint, generation: ProtocolGeneration) {
    this.#endpoint = endpoint;
    this.#generation = generation;
  }

  get hasTools(): boolean {
    return this.#tools !== undefined;
  }

  get hasSession(): boolean {
    return this.#session !== undefined;
  }

  async request(method: string, params: JsonObject, signal: AbortSignal): Promise<JsonObject> {
    const id = randomUUID();
    const reply = await this.#send('POST', this.#message(id, method, params), signal);
    if (method === 'initialize') this.#session = reply.headers.get('mcp-session-id');
    for await (const message of this.#read(reply, signal)) {
      if (message.id !== id) continue;
      if (isJsonObject(message.result)) return message.result;
      throw new Error(`${method} failed: ${quoted(isJsonObject(message.error) ? message.error.message : undefined)}`);
    }
    throw new Error(`${method} got no answer`);
  }

  /** Opens the stream on which the server announces changes. */
  async listen(signal: AbortSignal): Promise<AsyncIterable<JsonObject>> {
    if (this.#generation === 'legacy') return this.#read(await this.#send('GET', undefined, signal), signal);
    const message = this.#message(randomUUID(), 'subscriptions/listen', { notifications: { toolsListChanged: true } });
    return this.#read(await this.#send('POST', message, signal), signal);
  }

  async close(): Promise<void> {
    if (this.hasSession) {
      await this.#sendAndDiscard('DELETE', undefined, AbortSignal.timeout(CLOSE_TIMEOUT_MS)).catch(() => {});
    }
  }

  async #discover(signal: AbortSignal): Promise<JsonObject> {
    this.#version = VERSIONS.modern;
    const result = await this.request('server/discover', {}, signal);
    if (Array.isArray(result.supportedVersions) && result.supportedVersions.includes(VERSIONS.modern)) return result;
    throw new Error(`the server does not offer ${VERSIONS.modern}`);
  }

  async #initialize(signal: AbortSignal): Promise<JsonObject> {
    const capabilities = { ...CAPABILITIES, tasks: LEGACY_TASKS };
    const params = { protocolVersion: VERSIONS.legacy, capabilities, clientInfo: CLIENT_INFO };
    const result = await this.request('initialize', params, signal);
    const version = result.protocolVersion;
    if (typeof version !== 'string' || !/^\d{4}-\d\d-\d\d$/.test(version)) {
      throw new Error('the server names no version');
    }
    this.#version = version;
    await this.#sendAndDiscard('POST', { method: 'notifications/initialized' }, signal);
    return result;
  }

  #message(id: string, method: string, params: JsonObject): JsonObject {
    return { id, method, params: this.#generation === 'modern' ? { ...params, _meta: MODERN_META } : params };
  }

  /** Yields responses and notifications. The server's own requests are answered here, so that it does not wait. */
  async *#read(reply: UpstreamResponse, signal: AbortSignal): AsyncIterable<JsonObject> {
    try {
      for await (const message of messagesOf(reply)) {
        const { id, method } = message;
        if (method === undefined || id === undefined) {
          yield message;
        } else if (this.#generation === 'legacy') {
          await this.#sendAndDiscard('POST', { id, ...(ANSWERS.get(method) ?? DECLINED) }, signal);
        }
      }
    } finally {
      reply.body.destroy();
    }
  }

  async #sendAndDiscard(method: string, message: JsonObject | undefined, signal: AbortSignal): Promise<void> {
    (await this.#send(method, message, signal)).body.destroy();
  }

  async #send(method: string, message: JsonObject | undefined, signal: AbortSignal): Promise<UpstreamResponse> {
    signal.throwIfAborted();
    const headers = Object.entries({
      accept: method === 'GET' ? 'text/event-stream' : 'application/json, text/event-stream',
      'content-type': message && 'application/json',
      'mcp-protocol-version': this.#version,
      'mcp-session-id': this.#session,
      'mcp-method': this.#generation === 'modern' ? String(message?.method) : undefined,
    }).flatMap(([name, value]) => (value === undefined ? [] : [name, value]));
    const { server, path } = this.#endpoint;
    const body = message && Buffer.from(JSON.stringify({ jsonrpc: '2.0', ...message }));
    const forwardRequest = {
      requestId: randomUUID(),
      caller: GATEWAY,
      clientAddress: undefined,
      method,
      target: path,
      headers: new HeaderFields(headers),
      body,
    };
    const reply = await server.call(forwardRequest, signal);
    if (reply instanceof Refusal) throw new Error(signal.aborted ? 'the server took too long' : reply.detail);
    if (reply.status >= 200 && reply.status < 300) return reply;
    reply.body.destroy();
    throw new Error(`${message?.method ?? method} got status ${reply.status}`);
  }
}
