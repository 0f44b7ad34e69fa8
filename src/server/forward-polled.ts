import { resultOf, type StoredResult } from '../approvals/results.js';
import { RESULT_LOST, resultAnswer } from '../gateway/endpoints/pending.js';
import { record, recordFailure } from '../gateway/recording/record.js';
import { problemAnswer } from '../gateway/responses/answers.js';
import type { Gateway } from '../gateway/runtime/gateway.js';
import { type Allowed, forwardRequestOf, type PolledRequest, type Verdict } from '../gateway/verdict.js';
import { Refusal } from '../model/refusal.js';
import type { Upstream } from '../upstream/upstream.js';
import { messageOf } from '../util/errors.js';

const MAX_TIMER_MS = 2 ** 31 - 1;

/**
 * Records the verdict on a held request, forwards the request if it is allowed, and stores the result for later polls.
 * It returns the verdict on the poll itself, whose answer is that result.
 */
export async function forwardPolled(
  gateway: Gateway,
  { outcome: decided, trace }: Verdict,
  { approvalId, request, trace: heldTrace }: PolledRequest,
): Promise<Verdict> {
  const { approvals, log } = gateway.services;
  const { outcome } = await record(gateway, request, { outcome: decided, trace: heldTrace });
  if (outcome instanceof Refusal || outcome.type === 'answer') return { outcome, trace };

  const result = await callUpstream(gateway, request.id, outcome);
  await approvals.stored.putResult(approvalId, JSON.stringify(result)).catch((error: unknown) => {
    log.warn('the result of an approved request was not stored', { cause: messageOf(error) });
  });
  return { outcome: resultAnswer(result, approvalId), trace };
}

/** The call runs to its end even if the poller hangs up. A failure is its result too. */
async function callUpstream(gateway: Gateway, requestId: string, allowed: Allowed): Promise<StoredResult> {
  const { config, upstream } = allowed.route;
  const { connect, response, idle } = config.timeouts;
  const deadline = AbortSignal.timeout(Math.min(connect + response + idle, MAX_TIMER_MS));
  const reply = await (upstream as Upstream).call(forwardRequestOf(allowed, requestId), deadline);
  const result = reply instanceof Refusal ? reply : await resultOf(reply).catch(() => RESULT_LOST);
  if (!(result instanceof Refusal)) return result;
  recordFailure(gateway, requestId, result, config.id);
  const problem = problemAnswer(result, requestId);
  return { ...problem, body: Buffer.from(problem.body).toString('base64') };
}
