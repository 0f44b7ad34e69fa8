import type { Refusal } from '../../model/refusal.js';
import { invalidResponse } from '../../upstream/failures.js';
import type { Child } from './child.js';
import type { PendingRequest } from './pending-request.js';
import type { Program } from './program.js';
import {
  CANCELLED,
  CANCELLED_ID,
  errorResponse,
  ID,
  METHOD_NOT_FOUND,
  MODERN_VERSION,
  RawMessage,
  REQUESTED_PROGRESS_TOKEN,
} from './raw-message.js';
import { NOT_READING, stopped } from './refusals.js';

/** Takes each request or notification of the process. The process waits until the promise resolves. */
export type MessageHandler = (message: RawMessage, connection: RpcConnection) => Promise<void> | undefined;

/**
 * JSON-RPC with one process. Each request goes under an id that is never used again, so that callers' ids cannot
 * collide, and a late response cannot pass for that of another request.
 */
export class RpcConnection {
  readonly child: Child;
  /** The requests that the process has been given, oldest first, by the id that it knows. */
  readonly inFlight: Map<unknown, PendingRequest> = new Map();
  readonly #program: Program;
  #lastId = 0;
  #endedWith: Refusal | undefined;

  constructor(program: Program, child: Child) {
    this.#program = program;
    this.child = child;
  }

  /** Passes on what the process says, until it says no more. */
  async listen(onProcessMessage: MessageHandler): Promise<void> {
    for await (const line of this.child.lines()) {
      if (this.#endedWith) continue;
      const masked = this.#program.mask(line);
      const message = RawMessage.parse(masked);
      if (!message) this.#discard(line, masked);
      else if (message.method === undefined) this.take(message.at(ID))?.answer(message);
      else await onProcessMessage(message, this);
    }
  }

  send(pending: PendingRequest): void {
    if (pending.isDone) return;
    const { request } = pending;
    const id = ++this.#lastId;
    // A legacy token is unique in its session already, and a task goes on using it after the response.
    const line = request.with([ID, id], [REQUESTED_PROGRESS_TOKEN, request.isModern ? id : undefined]);
    const refusal = this.#endedWith ?? (this.child.write(line) ? undefined : NOT_READING);
    if (refusal) {
      pending.fail(refusal);
      return;
    }
    this.inFlight.set(id, pending);
    void pending.done.then((cancellation) => {
      if (!this.take(id) || request.method === 'initialize') return;
      this.child.write(cancellation?.with([CANCELLED_ID, id]) ?? cancellationOf(request, id));
    });
  }

  /** The exchange with this id, which from now on the process is done with. */
  take(id: unknown): PendingRequest | undefined {
    const pending = this.inFlight.get(id);
    this.inFlight.delete(id);
    return pending;
  }

  /** Answers a request of the process that no client will see. */
  decline(request: RawMessage): void {
    this.child.write(errorResponse(request.literalAt(ID) ?? 'null', METHOD_NOT_FOUND, 'The client cannot be asked.'));
  }

  /** Fails the requests under way, and stops the process. */
  end(refusal: Refusal = stopped('the gateway stopped the process')): void {
    this.#endedWith ??= refusal;
    for (const id of this.inFlight.keys()) this.take(id)?.fail(refusal);
    this.child.stop();
  }

  #discard(line: Buffer, masked: Buffer): void {
    const original = RawMessage.parse(line);
    if (original && original.method === undefined) {
      this.take(original.at(ID))?.fail(invalidResponse('it holds a credential outside a string'));
    } else this.#program.logOutput('stdout', this.child.pid, masked);
  }
}

/** A server of both eras takes a message without a version for a legacy client's. */
function cancellationOf(request: RawMessage, requestId: number): string {
  const version = request.at(MODERN_VERSION);
  const _meta = request.isModern
    ? { 'io.modelcontextprotocol/protocolVersion': version, 'io.modelcontextprotocol/clientCapabilities': {} }
    : undefined;
  return JSON.stringify({ jsonrpc: '2.0', method: CANCELLED, params: { requestId, _meta } });
}
