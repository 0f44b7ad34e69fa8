import { Dialect } from '../callers/dialects/dialect.js';
import { Refusal, refuse } from '../model/refusal.js';
import { type Request, splitTarget } from '../model/request.js';
import { objectionToHandingOver } from '../upstream/hand-over.js';
import { answerOwnPath, isOwnPath } from './endpoints/own-paths.js';
import type { Gateway } from './gateway.js';
import { type Inquiry, withProof } from './inquiry.js';
import { judgeRoute } from './judge-route.js';
import { readPath } from './path.js';
import type { Findings, Verdict } from './verdict.js';

export interface DecideOptions {
  /** The request is to be proxied, so a route without an upstream cannot serve it. */
  readonly needsUpstream?: boolean;
  /** A front proxy asks, and will itself forward what is allowed. */
  readonly isCheck?: boolean;
}

const NOT_BY_CHECK = refuse('route.no_match', "This path is the gateway's own, and only its proxy listener serves it.");

/** The one function behind every door. It never rejects: an exception is a bug, and refuses the request. */
export async function decide(gateway: Gateway, request: Request, options: DecideOptions = {}): Promise<Verdict> {
  const findings: Findings = { dialect: new Dialect() };
  try {
    const target = originForm(request.target, gateway.config.resource);
    const outcome = target instanceof Refusal ? target : await judge({ gateway, request, target, findings }, options);
    return { outcome, findings };
  } catch (error) {
    return { outcome: internalError(error), findings };
  }
}

export function internalError(error: unknown): Refusal {
  const cause = error instanceof Error ? error.stack : String(error);
  return refuse('gateway.error', 'The gateway could not judge this request.', { cause });
}

function judge(inquiry: Inquiry, options: DecideOptions): Promise<Verdict['outcome']> | Verdict['outcome'] {
  const { gateway, request, findings } = inquiry;
  const path = readPath(splitTarget(inquiry.target).path);
  if (path instanceof Refusal) return path;
  if (isOwnPath(path, gateway)) return options.isCheck ? NOT_BY_CHECK : answerOwnPath(inquiry, path);
  const match = gateway.router.match(request.method, path);
  if (match instanceof Refusal) return match;
  findings.route = match.route;
  if (options.needsUpstream && !match.route.upstream)
    return refuse('route.no_match', 'This route is not served by the proxy.');
  const objection = options.isCheck && objectionToHandingOver(match.route.config, request.method);
  if (objection) return objection;
  return withProof(inquiry, match.route.config, (proof, attempt) => judgeRoute(inquiry, match, path, proof, attempt));
}

/** HTTP/1.1 lets a request line hold a whole URL. It is taken only if it is ours. */
function originForm(target: string, resource: string): string | Refusal {
  const rest = target.startsWith(`${resource}/`) ? target.slice(resource.length) : target;
  if (/^\/[!"$-~]*$/.test(rest)) return rest;
  return refuse('request.invalid', 'The request target must be a path and query in ASCII, with no fragment.');
}
