import { type DecideOptions, decide } from '../gateway/decide.js';
import type { ConnectionInfo } from '../gateway/recording/decision-log.js';
import { record } from '../gateway/recording/record.js';
import type { Gateway } from '../gateway/runtime/gateway.js';
import { newFindings, type Verdict } from '../gateway/verdict.js';
import type { Caller } from '../model/caller.js';
import type { Refusal } from '../model/refusal.js';
import type { Request } from '../model/request.js';
import { nextRequestBatch } from '../util/event-loop-batch.js';
import { LinkedList } from '../util/linked-list.js';
import type { MemoryBudget } from '../util/memory-budget.js';
import type { BodyBudget } from './incoming-body.js';
import type { Metrics } from './metrics.js';

export interface ActiveRequest {
  readonly caller: Caller;
  abort(): void;
}

/** What the listeners of one process share. */
export interface Host {
  /** Each request is served whole by the gateway that is current when it arrives. */
  current(): Gateway;
  readonly budget: BodyBudget;
  /** For the answers of MCP servers, which are read whole. */
  readonly answerBudget: MemoryBudget;
  readonly metrics: Metrics;
  /** The exchanges under way. One whose caller is revoked is cut. */
  readonly activeRequests: LinkedList<ActiveRequest>;
  /** Decides, and records the decision. */
  judge(gateway: Gateway, request: Request, options: DecideOptions, connection: ConnectionInfo): Promise<Verdict>;
  /** Records the refusal of a request that cannot be judged at all. */
  refuse(gateway: Gateway, request: Request, refusal: Refusal, connection: ConnectionInfo): Promise<Verdict>;
}

export function createHost(current: () => Gateway, metrics: Metrics): Host {
  const { max_buffered: freeBytes, body_timeout: timeoutMs } = current().config.limits;
  const counted = (verdict: Verdict, ms: number): Verdict => {
    metrics.countDecision(verdict, ms);
    return verdict;
  };
  const { revocations } = current().services;
  const exchanges = new LinkedList<ActiveRequest>();
  revocations.onChange(() => {
    for (const exchange of exchanges.toArray()) if (revocations.against(exchange.caller)) exchange.abort();
  });
  return {
    current,
    activeRequests: exchanges,
    metrics,
    budget: { freeBytes, timeoutMs },
    answerBudget: { freeBytes },
    async judge(gateway, request, options, connection) {
      const start = performance.now();
      await nextRequestBatch();
      const verdict = await decide(gateway, request, options);
      return counted(await record(gateway, request, verdict, connection), performance.now() - start);
    },
    refuse: async (gateway, request, outcome, connection) =>
      counted(await record(gateway, request, { outcome, trace: newFindings() }, connection), 0),
  };
}
