import { Dialect } from '../callers/dialects/dialect.js';
import { logDecision } from '../gateway/audit.js';
import { type DecideOptions, decide } from '../gateway/decide.js';
import { observe } from '../gateway/detectors.js';
import type { Gateway } from '../gateway/gateway.js';
import type { Verdict } from '../gateway/verdict.js';
import type { Caller } from '../model/caller.js';
import type { LogFields } from '../model/log.js';
import type { Refusal } from '../model/refusal.js';
import type { Request } from '../model/request.js';
import type { BodyBudget } from './incoming-body.js';
import type { Metrics } from './metrics.js';

export interface OpenExchange {
  readonly caller: Caller;
  cut(): void;
}

/** What the listeners of one process share. */
export interface Host {
  /** Each request is served whole by the gateway that is current when it arrives. */
  current(): Gateway;
  readonly budget: BodyBudget;
  readonly metrics: Metrics;
  /** The exchanges under way. One whose caller is revoked is cut. */
  readonly exchanges: Set<OpenExchange>;
  /** Decides, and records the decision. `logged` adds to its log line. */
  judge(gateway: Gateway, request: Request, options: DecideOptions, logged: LogFields): Promise<Verdict>;
  /** Records the refusal of a request that cannot be judged at all. */
  refuse(gateway: Gateway, request: Request, refusal: Refusal, logged: LogFields): Verdict;
}

export function createHost(current: () => Gateway, metrics: Metrics): Host {
  const { max_buffered: freeBytes, body_timeout: timeoutMs } = current().config.limits;
  const record = (gateway: Gateway, request: Request, verdict: Verdict, logged: LogFields, ms: number): Verdict => {
    logDecision(gateway, request, verdict, logged);
    metrics.countDecision(verdict, ms);
    observe(gateway, verdict);
    return verdict;
  };
  const { revocations } = current().services;
  const exchanges: Host['exchanges'] = new Set();
  revocations.onChange(() => {
    for (const exchange of exchanges) if (revocations.against(exchange.caller)) exchange.cut();
  });
  return {
    current,
    exchanges,
    metrics,
    budget: { freeBytes, timeoutMs },
    async judge(gateway, request, options, logged) {
      const start = performance.now();
      const verdict = await decide(gateway, request, options);
      return record(gateway, request, verdict, logged, performance.now() - start);
    },
    refuse: (gateway, request, outcome, logged) =>
      record(gateway, request, { outcome, findings: { dialect: new Dialect() } }, logged, 0),
  };
}
