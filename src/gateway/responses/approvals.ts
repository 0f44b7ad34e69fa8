import { type Approval, questionOf } from '../../approvals/approval.js';
import { type Refusal, refuse } from '../../model/refusal.js';
import { messageOf } from '../../util/errors.js';
import { isoTime } from '../../util/time.js';

export const APPROVALS_PATH = '/.countersign/approvals';

export const POLICY_CHANGED: Refusal = refuse(
  'approval.invalid',
  'The policy or the caller has changed since this was approved. Send the request anew.',
);

export function approvalsUnavailable(error: unknown): Refusal {
  return refuse('store.unavailable', 'Approvals cannot be reached just now.', { cause: messageOf(error) });
}

const RETRY_AFTER = '5';

/** The refusal for a request that awaits approval, for a caller that retries by sending the same request. */
export function pendingRefusal(approval: Approval): Refusal {
  const { id, status, expiresAt, held } = approval;
  const question = questionOf(approval);
  const detail = question
    ? `Request ${id} is held. Send it again with an answer in Countersign-Context. The reviewer asks: ${question}`
    : `A person has to approve this, as request ${id}. Send the same request again once they have.`;

  return refuse('approval.pending', detail, {
    headers: { 'Retry-After': RETRY_AFTER },
    members: {
      approval_request_id: id,
      approval_status: status,
      expires_at: isoTime(expiresAt),
      ...(question && { question }),
      decision: 'require_approval',
      policy_id: held.policy.id,
      policy_hash: held.policy.hash,
      policy_reason: held.policy.reason,
      rule: held.policy.rule,
    },
  });
}

/** AAuth's deferred response. A question is put only to an agent that says it can answer. */
export function deferredResponse(approval: Approval, resource: string, capabilities: string | undefined): Refusal {
  const clarification = /\bclarification\b/.test(capabilities ?? '') ? questionOf(approval) : undefined;
  const pending = pendingRefusal(approval);
  const body = { ...pending.extras.members, status: 'pending', reason_code: pending.reason, clarification };
  return pending.with({
    rendering: { status: 202, body },
    headers: {
      Location: `${resource}${APPROVALS_PATH}/${approval.id}`,
      'AAuth-Requirement': `requirement=${clarification ? 'clarification' : 'approval'}`,
    },
  });
}

export function deniedRefusal({ id, history }: Approval, reason: 'approval.denied' | 'denied'): Refusal {
  const note = history.find(({ move }) => move === 'deny')?.note;
  return refuse(reason, `A reviewer denied this${note ? `: ${note}` : '.'}`, { members: { approval_request_id: id } });
}
