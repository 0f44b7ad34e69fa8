import { Dialect } from '../callers/dialects/dialect.js';
import { type Arrival, logDecision } from '../gateway/audit.js';
import { type DecideOptions, decide } from '../gateway/decide.js';
import { observe } from '../gateway/detectors.js';
import type { Gateway } from '../gateway/gateway.js';
import type { Verdict } from '../gateway/verdict.js';
import type { Caller } from '../model/caller.js';
import type { Refusal } from '../model/refusal.js';
import type { Request } from '../model/request.js';
import type { Budget } from '../model/room.js';
import { withOthers } from '../model/turn.js';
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
  /** For the answers of MCP servers, which are read whole. */
  readonly answerBudget: Budget;
  readonly metrics: Metrics;
  /** The exchanges under way. One whose caller is revoked is cut. */
  readonly exchanges: Set<OpenExchange>;
  /** Decides, and records the decision. */
  judge(gateway: Gateway, request: Request, options: DecideOptions, arrival: Arrival): Promise<Verdict>;
  /** Records the refusal of a request that cannot be judged at all. */
  refuse(gateway: Gateway, request: Request, refusal: Refusal, arrival: Arrival): Promise<Verdict>;
}

export function createHost(current: () => Gateway, metrics: Metrics): Host {
  const { max_buffered: freeBytes, body_timeout: timeoutMs } = current().config.limits;
  const record = async (
    gateway: Gateway,
    request: Request,
    verdict: Verdict,
    arrival: Arrival,
    ms: number,
  ): Promise<Verdict> => {
    await logDecision(gateway, request, verdict, arrival);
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
    answerBudget: { freeBytes },
    async judge(gateway, request, options, arrival) {
      const start = performance.now();
      await withOthers();
      const verdict = await decide(gateway, request, options);
      return record(gateway, request, verdict, arrival, performance.now() - start);
    },
    refuse: (gateway, request, outcome, arrival) =>
      record(gateway, request, { outcome, findings: { dialect: new Dialect() } }, arrival, 0),
  };
}
