import { randomUUID } from 'node:crypto';
import { type Refusal, refuse } from '../model/refusal.js';
import type { Request } from '../model/request.js';
import { HeaderFields } from '../util/header-fields.js';

export function bodyTooLarge(limitBytes: number): Refusal {
  return refuse('body.too_large', `A body that has to be checked may have ${limitBytes} bytes at most.`);
}

/** A request whose body is already in hand. `headers` are names and values in turn. */
export function plainRequest(method: string, target: string, headers: readonly string[], body: Uint8Array): Request {
  return {
    id: randomUUID(),
    method,
    target,
    headers: new HeaderFields(headers),
    body: { present: body.length > 0, read: async (limit) => (body.length > limit ? bodyTooLarge(limit) : body) },
  };
}
