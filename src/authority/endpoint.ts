import { hash } from 'node:crypto';
import type { z } from 'zod';
import type { AuthenticationContext, AuthRequirements, Proof } from '../callers/context.js';
import type { AuthorityConfig } from '../config/authority-schema.js';
import { explainInvalid } from '../config/schema-errors.js';
import { claimOnce, type RequestContext, readCheckedBody, refuseIfRevoked, withProof } from '../gateway/context.js';
import type { OwnEndpoint } from '../gateway/endpoints/endpoint.js';
import { jsonAnswer } from '../gateway/responses/answers.js';
import type { Gateway } from '../gateway/runtime/gateway.js';
import type { Answered } from '../gateway/verdict.js';
import { messageOf, Refusal, refuse } from '../model/refusal.js';
import { readJson } from '../policy/json-body.js';
import type { RequestPath } from '../routing/request-path.js';
import { parseJsonObject } from '../util/json.js';

const MAX_BODY_BYTES = 32 * 1024;
/** For all callers together, at an endpoint where anyone can be any number of them. */
const STRANGERS_PER_MINUTE = 600;
const GUESSES_PER_MINUTE = 30;

export interface Call<Body> {
  readonly gateway: Gateway;
  readonly settings: AuthorityConfig;
  readonly proof: Proof;
  readonly authentication: AuthenticationContext;
  readonly path: RequestPath;
  readonly body: Body;
}

export interface Definition<Body> extends Pick<AuthRequirements, 'accept' | 'signers' | 'withBody'> {
  readonly methods?: readonly string[];
  readonly body: z.ZodType<Body>;
  handle(call: Call<Body>): Promise<Answered | Refusal>;
}

export function done(status: number, document: object, reason: string, detail: string): Answered {
  return { type: 'answer', answer: { ...jsonAnswer({ ...document }, 'no-store'), status }, audit: { reason, detail } };
}

/** An endpoint whose handler runs only for a proved caller, within its rate, with sound input and an unused signature. */
export function endpoint<Body>({
  methods = ['POST'],
  body: schema,
  handle,
  ...requirements
}: Definition<Body>): OwnEndpoint {
  const serve = async (
    context: RequestContext,
    path: RequestPath,
    proof: Proof,
    authentication: AuthenticationContext,
  ): Promise<Answered | Refusal> => {
    const { gateway } = context;
    const settings = gateway.config.authority as AuthorityConfig;
    const { kind, issuer, subject } = proof.caller;
    if (!requirements.accept.includes(kind)) {
      return refuse(
        'credential.wrong_kind',
        `The caller is of kind ${kind}. Accepted here: ${requirements.accept.join(', ')}.`,
      );
    }
    const perMinute =
      kind === 'key' ? Math.min(GUESSES_PER_MINUTE, settings.requests_per_minute) : settings.requests_per_minute;
    const name = path.segments
      .slice(0, 3)
      .join()
      .replace(/_[\da-f]{32}/, '');
    const given =
      gateway.services.evidence.checkAvailable() ??
      (await limit(gateway, [name, issuer, subject], perMinute)) ??
      (await readBody(context, proof));
    if (given instanceof Refusal) return given;
    const { data, error } = schema.safeParse(given);
    if (error) return refuse('invalid_request', explainInvalid(error, schema, given));
    const refusal = refuseIfRevoked(gateway, proof) ?? (await claimOnce(gateway, proof));
    return refusal ?? handle({ gateway, settings, proof, authentication, path, body: data });
  };
  return {
    methods,
    isOn: ({ config }) => config.authority !== undefined,
    answer: (context, path) =>
      withProof(context, { ...requirements, signing: 'writes' }, (proof, authentication) =>
        serve(context, path, proof, authentication).catch((error: unknown) =>
          refuse('store.unavailable', "The authority's records cannot be reached just now.", {
            cause: messageOf(error),
          }),
        ),
      ),
  };
}

/** Counts a request from a key that is nobody's yet. */
export function limitStrangers(gateway: Gateway, what: string): Promise<Refusal | undefined> {
  return limit(gateway, [what], STRANGERS_PER_MINUTE);
}

async function limit({ services }: Gateway, names: readonly string[], perMinute: number): Promise<Refusal | undefined> {
  const key = `authority:${hash('sha256', JSON.stringify(names), 'base64url')}`;
  const counted = await services.shortLived.count({ key, amount: 1n, limit: BigInt(perMinute), windowMs: 60_000 });
  if (counted.fits) return undefined;
  const seconds = String(Math.ceil((counted.retryAfterMs ?? 60_000) / 1000));
  return refuse('rate_limited', `Too many requests. Try again in ${seconds} s.`, {
    headers: { 'Retry-After': seconds },
  });
}

/** JSON, or the form that OAuth's endpoints take. */
async function readBody({ request }: RequestContext, proof: Proof): Promise<unknown> {
  const bytes = await readCheckedBody(request, proof, MAX_BODY_BYTES);
  if (bytes instanceof Refusal || !bytes?.length) return bytes instanceof Refusal ? bytes : {};
  const text = Buffer.from(bytes).toString();
  const type = request.headers.get('content-type')?.split(';')[0]?.trim().toLowerCase();
  if (type === 'application/x-www-form-urlencoded') {
    const fields = [...new URLSearchParams(text)];
    const form = Object.fromEntries(fields);
    return Object.keys(form).length === fields.length ? form : refuse('invalid_request', 'A parameter is repeated.');
  }
  // The strict reader first, for duplicate keys and for depth.
  const strict = type === 'application/json' ? readJson(text) : undefined;
  const isSound = typeof strict === 'object' && strict !== null && 'entries' in strict && !text.includes('\\u0000');
  return (
    (isSound && parseJsonObject(bytes)) ||
    refuse('invalid_request', 'Send a JSON object, with each key once, as application/json.')
  );
}
