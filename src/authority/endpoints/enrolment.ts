import { hash } from 'node:crypto';
import { z } from 'zod';
import type { Proof, Signer } from '../../callers/context.js';
import type { OwnEndpoint } from '../../gateway/endpoints/endpoint.js';
import { refuse } from '../../model/refusal.js';
import { agents, agentToken, label, scopeList } from '../agents.js';
import { deviceRequests, newUserCode } from '../devices.js';
import { auditedAnswer, endpoint, limitUnenrolledKeys } from '../endpoint.js';

const MAX_DEVICE_REQUESTS = 200;
const POLL_SECONDS = 5;

const BAD_CODE = refuse('authority.bad_code', 'The code is wrong, used or expired. Ask an operator for another.');
const KEY_TAKEN = refuse('authority.key_taken', 'This key is, or was, that of another agent. Make a new one.');

/** Returns the durable key of a `key` caller. The subject names that key even when another key signs. */
function durableKey({ caller }: Proof): string {
  return caller.subject.slice(-43);
}

export const enrol: OwnEndpoint = endpoint({
  accept: ['key'],
  body: z.strictObject({ agent_id: label, code: z.string().max(200) }),
  async handle({ gateway, proof, body }) {
    const rateLimited = await limitUnenrolledKeys(gateway, 'enrol');
    if (rateLimited) return rateLimited;
    const agent = await agents(gateway).find({ id: body.agent_id, statuses: ['registered'] });
    if (agent?.code?.digest !== hash('sha256', body.code) || agent.code.expiresAt <= gateway.services.clock()) {
      return BAD_CODE;
    }
    const key = durableKey(proof);
    if (await agents(gateway).find({ alias: key })) return KEY_TAKEN;
    const enrolled = await agents(gateway).change(agent, { status: 'active', key, code: undefined });
    if (!enrolled) return BAD_CODE;
    gateway.services.evidence.record({ type: 'agent', move: 'enrol', subject: agent.id, key });
    return auditedAnswer(
      200,
      agentToken(gateway, enrolled, proof.signer as Signer),
      'authority.enrolled',
      `Enrolled ${agent.id}.`,
    );
  },
});

/** Follows RFC 8628, but has no device code to steal: only the key that asked can collect the token. */
export const startDeviceFlow: OwnEndpoint = endpoint({
  accept: ['key'],
  body: z.strictObject({ name: label, scopes: scopeList.default([]) }),
  async handle({ gateway, settings, proof, body }) {
    const rateLimited = await limitUnenrolledKeys(gateway, 'device');
    if (rateLimited) return rateLimited;
    const key = durableKey(proof);
    const now = gateway.services.clock();
    const table = deviceRequests(gateway);
    if (await agents(gateway).find({ alias: key })) return KEY_TAKEN;
    await table.remove({ alias: key, expiredBy: now });
    const isFull = (await table.count({ statuses: ['pending'], aliveAt: now })) >= MAX_DEVICE_REQUESTS;
    const draft = {
      ...body,
      id: newUserCode(),
      status: 'pending',
      key,
      createdAt: now,
      expiresAt: now + settings.code_lifetime,
    } as const;
    let request = await table.find({ alias: key });
    if (!request && !isFull) request = await table.add(draft);
    if (!request) return refuse('authority.full', 'Too many device requests are waiting. Try again later.');
    const answer = {
      user_code: request.id,
      expires_in: Math.floor((request.expiresAt - now) / 1000),
      interval: POLL_SECONDS,
    };
    return auditedAnswer(200, answer, 'authority.device_requested', `The code is ${request.id}.`);
  },
});

/**
 * Issues an agent token for the durable key, or for the key that it names in a `jkt-jwt`. Device flows poll this
 * endpoint.
 */
export const refreshAgentToken: OwnEndpoint = endpoint({
  accept: ['key'],
  body: z.strictObject({}),
  async handle({ gateway, proof }) {
    const { revocations, clock } = gateway.services;
    const agent = await agents(gateway).find({ alias: durableKey(proof), statuses: ['active'] });
    const agentCaller =
      agent && ({ ...proof.caller, kind: 'aauth-agent', issuer: gateway.config.resource, subject: agent.id } as const);
    if (agentCaller && !revocations.findForCaller(agentCaller)) {
      return auditedAnswer(
        200,
        agentToken(gateway, agent, proof.signer as Signer),
        'authority.agent_token_issued',
        `For ${agent.id}.`,
      );
    }
    const request = agent ? undefined : await deviceRequests(gateway).find({ alias: durableKey(proof) });
    if (request?.status === 'denied') return refuse('access_denied', 'An operator denied this request.');
    if (request?.status === 'pending') {
      return request.expiresAt > clock()
        ? refuse('authorization_pending', `An operator has yet to approve the code ${request.id}.`)
        : refuse('expired_token', 'Nobody approved this request in time.');
    }
    return (
      (await limitUnenrolledKeys(gateway, 'refresh')) ??
      refuse('authority.unknown_agent', 'This key is not that of an active agent.')
    );
  },
});
