import { type Refusal, refuse } from '../model/refusal.js';
import { messageOf } from '../util/errors.js';

/** What an exchange is waiting for. */
export type Stage = 'connect' | 'upload' | 'response' | 'body';

const CONNECTION_ERRORS = new Set(['ECONNRESET', 'ECONNREFUSED', 'EPIPE', 'UND_ERR_SOCKET']);

const TIMEOUT_CAUSES: Readonly<Record<Stage, string>> = {
  connect: 'no connection within timeouts.connect',
  upload: 'the request body was not taken within timeouts.idle',
  response: 'no response within timeouts.response',
  body: 'nothing moved within timeouts.idle',
};

export const SHUTTING_DOWN: Refusal = refuse('upstream.unreachable', 'The gateway is shutting down.');

/** A response to TRACE echoes the request, credential included, which is too risky to leave to masking. */
export const TRACE_REFUSED: Refusal = refuse(
  'request.invalid',
  'TRACE is not forwarded on a route that adds a credential.',
);

export const STALLED_UPLOAD: Refusal = refuse('body.timeout', 'The request body stopped arriving.');

function codeOf(error: Error): string {
  return (error as NodeJS.ErrnoException).code ?? error.name;
}

export function isConnectionError(error: Error): boolean {
  return CONNECTION_ERRORS.has(codeOf(error));
}

export function timedOut(stage: Stage): Refusal {
  return refuse('upstream.timeout', 'The upstream did not answer in time.', { cause: TIMEOUT_CAUSES[stage] });
}

export function invalidResponse(why: string, cause = why): Refusal {
  return refuse('upstream.invalid_response', `The upstream's response was not passed on: ${why}.`, { cause });
}

/** An error's text may name an internal address, so it goes in the cause and never in the detail. */
export function failureOf(error: Error, hasAnswered: boolean): Refusal {
  const code = codeOf(error);
  if (code === 'UND_ERR_CONNECT_TIMEOUT') return timedOut('connect');
  const cause = `${messageOf(error)} (${code})`;
  if (hasAnswered || error.name === 'HTTPParserError') return invalidResponse('it is malformed or incomplete', cause);
  return refuse('upstream.unreachable', 'The upstream could not be reached, or hung up without an answer.', { cause });
}
