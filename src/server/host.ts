import { type DecideOptions, decide } from '../gateway/decide.js';
import type { Arrival } from '../gateway/recording/decision-log.js';
import { record } from '../gateway/recording/record.js';
import type { Gateway } from '../gateway/runtime/gateway.js';
import { newFindings, type Verdict } from '../gateway/verdict.js';
import type { Caller } from '../model/caller.js';
import type { Refusal } from '../model/refusal.js';
import type { Request } from '../model/request.js';
import { withOthers } from '../util/event-loop-batch.js';
import { Roster } from '../util/linked-list.js';
import type { Budget } from '../util/memory-budget.js';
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
  readonly exchanges: Roster<OpenExchange>;
  /** Decides, and records the decision. */
  judge(gateway: Gateway, request: Request, options: DecideOptions, arrival: Arrival): Promise<Verdict>;
  /** Records the refusal of a request that cannot be judged at all. */
  refuse(gateway: Gateway, request: Request, refusal: Refusal, arrival: Arrival): Promise<Verdict>;
}

export function createHost(current: () => Gateway, metrics: Metrics): Host {
  const { max_buffered: freeBytes, body_timeout: timeoutMs } = current().config.limits;
  const counted = (verdict: Verdict, ms: number): Verdict => {
    metrics.countDecision(verdict, ms);
    return verdict;
  };
  const { revocations } = current().services;
  const exchanges = new Roster<OpenExchange>();
  revocations.onChange(() => {
    for (const exchange of exchanges.all()) if (revocations.against(exchange.caller)) exchange.cut();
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
      return counted(await record(gateway, request, verdict, arrival), performance.now() - start);
    },
    refuse: async (gateway, request, outcome, arrival) =>
      counted(await record(gateway, request, { outcome, findings: newFindings() }, arrival), 0),
  };
}
