import type { Approval } from '../../approvals/approval.js';
import type { AuthenticationContext, AuthRequirements, Proof } from '../../callers/context.js';
import { Refusal } from '../../model/refusal.js';
import type { RequestPath } from '../../routing/request-path.js';
import type { JsonObject } from '../../util/json.js';
import type { MaybePromise } from '../../util/maybe-promise.js';
import type { AuthorizationContext, RequestContext } from '../context.js';
import { jsonAnswer } from '../responses/answers.js';
import { ANY_ORIGIN, answerPreflight } from '../responses/cors.js';
import type { Gateway } from '../runtime/gateway.js';
import type { Answered } from '../verdict.js';

/** Something that the gateway serves itself on its public listener. */
export type OwnEndpoint = PublicEndpoint | AuthenticatedEndpoint;

interface EndpointBase {
  readonly methods: readonly string[];
  /** Whether the endpoint exists under this config. Without `isOn`, it always exists. */
  isOn?(gateway: Gateway): boolean;
}

export interface PublicEndpoint extends EndpointBase {
  readonly type: 'public-endpoint';
  answer(context: RequestContext): MaybePromise<Answered | Refusal>;
}

/**
 * `decide` authenticates the caller and checks for revocation before it calls `answer`. One scheme can prove several
 * kinds, so `answer` still has to check the caller's kind.
 */
export interface AuthenticatedEndpoint extends EndpointBase {
  readonly type: 'authenticated-endpoint';
  requirements(gateway: Gateway): AuthRequirements;
  answer(
    context: RequestContext,
    proof: Proof,
    authentication: AuthenticationContext,
  ): Promise<Answered | ApprovedPoll | Refusal>;
}

/** A poll has found its request approved, so `decide` is to judge that request now. */
export interface ApprovedPoll {
  readonly type: 'approved-poll';
  readonly approval: Approval;
  readonly held: AuthorizationContext;
}

/** What a higher layer, such as the authority, adds to a gateway. */
export interface Extension {
  /** The endpoints by path, in which `{id}` stands for one of our ids. */
  readonly endpoints: ReadonlyMap<string, OwnEndpoint>;
  /** Called with the gateway's periodic maintenance. */
  maintain(gateway: Gateway): Promise<void>;
}

/** A public document, which a page of any origin may read. */
export function documentEndpoint(build: (gateway: Gateway, path: RequestPath) => JsonObject | Refusal): PublicEndpoint {
  return {
    type: 'public-endpoint',
    methods: ['GET', 'HEAD', 'OPTIONS'],
    answer({ gateway, request, path }) {
      if (request.method === 'OPTIONS') return answerPreflight(request, ['GET', 'HEAD'], ANY_ORIGIN);
      const built = build(gateway, path);
      if (built instanceof Refusal) return built.with({ headers: ANY_ORIGIN });
      const answer = jsonAnswer(built, 'public, max-age=300');
      return { type: 'answer', answer: { ...answer, headers: { ...answer.headers, ...ANY_ORIGIN } } };
    },
  };
}
