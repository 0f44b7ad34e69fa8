import { Refusal } from '../../model/refusal.js';
import { invalidResponse } from '../../upstream/failures.js';
import type { Reply } from '../../upstream/forward-request.js';
import type { Link } from './link.js';
import { CANCELLED, CANCELLED_ID, ID, type Message, REPORTED_PROGRESS_TOKEN } from './message.js';
import { PendingRequest } from './pending-request.js';
import { Questions } from './questions.js';
import { UNKNOWN_SESSION } from './refusals.js';
import { EventStream, emptyReply, eventOf } from './replies.js';
import { Tenant } from './tenant.js';

/** A session outlives its process, so what it keeps has to be small. */
const MAX_KEPT_LENGTH = 16 * 1024;
const INITIALIZED = 'notifications/initialized';
const AGREED_VERSION = ['result', 'protocolVersion'];

/** These are about the session, where other messages are most likely about the request under way. */
const NEWS = /^notifications\/(?:\w+\/list_changed|resources\/updated)$/;

/** A session of the revisions up to 2025-11-25. */
export class Session extends Tenant {
  readonly #questions = new Questions();
  #handshake: { readonly request: Message; readonly version: unknown } | undefined;
  #isInitialized = false;
  #listener: EventStream | undefined;
  /** Events for which no stream was open. */
  #backlog = '';

  /** Gives the reply to `initialize`, and whether the server accepted. */
  async open(request: Message, signal: AbortSignal): Promise<{ head: Reply | Refusal; isOpen: boolean }> {
    const exchange = this.ask(request, signal);
    if (exchange instanceof Refusal) return { head: exchange, isOpen: false };
    const head = await exchange.head;
    const version = exchange.response?.at(AGREED_VERSION);
    if (request.text.length <= MAX_KEPT_LENGTH) this.#handshake = { request, version };
    return { head, isOpen: version !== undefined };
  }

  async receive(message: Message, signal: AbortSignal): Promise<Reply | Refusal> {
    if (!this.hasProcess && !this.#handshake) return UNKNOWN_SESSION;
    if (message.isRequest) {
      const exchange = this.ask(message, signal);
      return exchange instanceof Refusal ? exchange : exchange.head;
    }
    if (message.method === CANCELLED) {
      const id = message.at(CANCELLED_ID);
      [...this.exchanges].find(({ request }) => request.at(ID) === id)?.cancel(message);
      return emptyReply(202);
    }
    if (message.method === undefined) return this.#questions.answer(message);
    const reply = await this.tell(message.text);
    this.#isInitialized ||= message.method === INITIALIZED;
    return reply;
  }

  /** The standing stream. It lasts across restarts, and a new one replaces it: the old one may be dead unnoticed. */
  listen(signal: AbortSignal): Reply {
    this.#listener?.body.destroy();
    const stream = new EventStream(this.program.timeouts.idle);
    const hangUp = (): void => void stream.body.destroy();
    signal.addEventListener('abort', hangUp);
    stream.body.once('close', () => {
      signal.removeEventListener('abort', hangUp);
      if (this.#listener === stream) this.#listener = undefined;
      this.touch();
    });
    stream.keepAlive();
    stream.body.write(`:\n\n${this.#backlog}`);
    this.#backlog = '';
    this.#listener = stream;
    return stream;
  }

  override end(refusal: Refusal): void {
    super.end(refusal);
    this.#listener?.end();
  }

  override get isInUse(): boolean {
    return super.isInUse || this.#listener !== undefined;
  }

  protected override async prepare(link: Link): Promise<Refusal | undefined> {
    if (!this.#handshake) return undefined;
    this.#backlog = '';
    const replay = new PendingRequest(this.#handshake.request, this.program);
    link.send(replay);
    const head = await replay.head;
    if (head instanceof Refusal) return head;
    if (replay.response?.at(AGREED_VERSION) !== this.#handshake.version) {
      this.#handshake = undefined;
      return invalidResponse("after a restart it did not accept the session's handshake");
    }
    if (this.#isInitialized) link.child.write(JSON.stringify({ jsonrpc: '2.0', method: INITIALIZED }));
    return undefined;
  }

  protected async hear(message: Message, link: Link): Promise<void> {
    const line = this.#questions.forClient(message, link);
    if (line === undefined) return;
    const carrier = this.#carrierFor(message, link);
    if (carrier) return carrier.relay(line);
    if (this.#listener) return this.#listener.send(line);
    if (this.#backlog.length + line.length <= MAX_KEPT_LENGTH) this.#backlog += eventOf(line);
    else if (message.isRequest) link.decline(message);
  }

  /** The request on whose reply a message travels. Over stdio, only progress says which one it belongs to. */
  #carrierFor(message: Message, link: Link): PendingRequest | undefined {
    const open = [...link.pending.values()].filter(({ canCarry }) => canCarry);
    if (message.method === 'notifications/progress') {
      const token = message.at(REPORTED_PROGRESS_TOKEN);
      return open.find(({ progressToken }) => progressToken !== undefined && JSON.parse(progressToken) === token);
    }
    if (this.#listener && NEWS.test(message.method ?? '')) return undefined;
    return open.findLast(({ request }) => request.method === 'tools/call') ?? open.at(-1);
  }
}
