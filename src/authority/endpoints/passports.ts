import { z } from 'zod';
import type { Signer } from '../../callers/context.js';
import { constraintSchema } from '../../callers/kinds/passport/kind.js';
import type { AuthenticatedEndpoint, OwnEndpoint } from '../../gateway/endpoints/endpoint.js';
import type { Answered } from '../../gateway/verdict.js';
import { Refusal, refuse } from '../../model/refusal.js';
import { agentOf, label, scopeList } from '../agents.js';
import { auditedAnswer, type EndpointCall, endpoint } from '../endpoint.js';
import { type AuthenticatedAgent, delegate, type Issued, issue, type PassportRequest, renew } from '../issuing.js';
import { intentSchema } from '../missions.js';
import { describePassport, MAX_IN_MISSION, passports } from '../passports.js';
import { HOUR_SECONDS, verifyTokenParameter } from '../tokens.js';

export const token = z.string().min(1).max(16_384);
const seconds = z.int().min(1).max(HOUR_SECONDS).optional();
const passportRequest = {
  scopes: scopeList,
  constraints: z.array(constraintSchema).max(32).optional(),
  ttl_seconds: seconds,
};

async function authenticatedAgent({ gateway, proof }: EndpointCall<unknown>): Promise<AuthenticatedAgent | Refusal> {
  const agent = await agentOf(gateway, proof.caller);
  return agent instanceof Refusal ? agent : { agent, signer: proof.signer as Signer };
}

function created(issued: Issued | Refusal): Answered | Refusal {
  return issued instanceof Refusal
    ? issued
    : auditedAnswer(201, issued, 'authority.passport_issued', `Issued ${issued.jti}.`);
}

const issuing = endpoint({
  accept: ['aauth-agent'],
  body: z.strictObject({ ...passportRequest, intent: intentSchema.optional() }),
  async handle(call) {
    const requester = await authenticatedAgent(call);
    return requester instanceof Refusal
      ? requester
      : created(await issue(call.gateway, requester, call.body, call.body.intent));
  },
});

const listing = endpoint({
  accept: ['aauth-agent'],
  body: z.unknown(),
  async handle(call) {
    const { gateway } = call;
    const requester = await authenticatedAgent(call);
    if (requester instanceof Refusal) return requester;
    const own = await passports(gateway).list(
      { owner: requester.agent.id, aliveAt: gateway.services.clock() },
      MAX_IN_MISSION,
    );
    return auditedAnswer(
      200,
      { items: own.map((passport) => describePassport(gateway, passport)) },
      'authority.answered',
      'Listed its passports.',
    );
  },
});

export const issueOrList: AuthenticatedEndpoint = {
  ...issuing,
  methods: ['GET', 'POST'],
  answer: (context, ...proved) => (context.request.method === 'GET' ? listing : issuing).answer(context, ...proved),
};

/** Renewal requires the agent token, so that a passport and its key alone cannot be kept alive. */
function renewing(move: 'refresh' | 'rotate', body: z.ZodType<{ jti: string; ttl_seconds?: number }>): OwnEndpoint {
  return endpoint({
    accept: ['aauth-agent'],
    body,
    async handle(call) {
      const requester = await authenticatedAgent(call);
      if (requester instanceof Refusal) return requester;
      return created(await renew(call.gateway, requester, call.body.jti, move, call.body.ttl_seconds));
    },
  });
}

export const refreshPassport: OwnEndpoint = renewing('refresh', z.strictObject({ jti: label, ttl_seconds: seconds }));
export const rotatePassport: OwnEndpoint = renewing('rotate', z.strictObject({ jti: label }));

/** Issues the agent of `childToken` a passport that is delegated from the passport that signed the request. */
export async function delegateTo(
  call: EndpointCall<unknown>,
  childToken: string,
  requested: PassportRequest,
): Promise<Issued | Refusal> {
  const { gateway, proof, authentication } = call;
  const requester = await authenticatedAgent(call);
  if (requester instanceof Refusal) return requester;
  const parent = await passports(gateway).find({ id: proof.caller.tokenId as string });
  if (!parent) return refuse('authority.no_passport', 'This passport is not on record.');
  const signer = await verifyTokenParameter(gateway, authentication, childToken);
  const problem = "The child's token is not an agent token of an active agent here.";
  if (signer instanceof Refusal) return refuse('invalid_request', `${problem} ${signer.detail}`);
  if (signer.caller.kind !== 'aauth-agent') return refuse('invalid_request', problem);
  const agent = await agentOf(gateway, signer.caller);
  if (agent instanceof Refusal) return refuse('invalid_request', problem);
  return delegate(gateway, parent, requester, { agent, signer }, requested);
}

export const delegatePassport: OwnEndpoint = endpoint({
  accept: ['passport'],
  body: z.strictObject({ ...passportRequest, child_token: token }),
  handle: async (call) => created(await delegateTo(call, call.body.child_token, call.body)),
});
