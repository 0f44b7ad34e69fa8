import { Counter, Gauge, Histogram, Registry } from 'prom-client';
import type { SignedSource } from '../bundles/source.js';
import { summarise } from '../gateway/recording/decision-log.js';
import type { Verdict } from '../gateway/verdict.js';

const DURATION_BUCKETS = [0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.1, 0.25, 1, 2.5, 10, 60];

/** Every label's value comes from the config or from our own code, so no caller can add a series. */
export class Metrics {
  readonly registry = new Registry();
  #bundles: () => readonly SignedSource[] = () => [];

  readonly #decisions = new Counter({
    name: 'countersign_decisions_total',
    help: 'Decisions, by route, outcome and reason code',
    labelNames: ['route', 'outcome', 'reason'],
    registers: [this.registry],
  });

  readonly #decisionTime = new Histogram({
    name: 'countersign_decision_duration_seconds',
    help: 'From the headers of a request to its verdict',
    buckets: DURATION_BUCKETS,
    registers: [this.registry],
  });

  readonly #upstreamTime = new Histogram({
    name: 'countersign_upstream_duration_seconds',
    help: "From an allowed request's verdict to the end of its response",
    labelNames: ['route'],
    buckets: DURATION_BUCKETS,
    registers: [this.registry],
  });

  readonly #upstreamFailures = new Counter({
    name: 'countersign_upstream_failures_total',
    help: 'Allowed requests that got no answer from the upstream',
    labelNames: ['route', 'reason'],
    registers: [this.registry],
  });

  readonly #keyFetches = new Counter({
    name: 'countersign_key_fetches_total',
    help: "Fetches of issuers' metadata and keys",
    labelNames: ['issuer', 'result'],
    registers: [this.registry],
  });

  readonly #configIsCurrent = new Gauge({
    name: 'countersign_config_current',
    help: '1 if the files on disk are in force, 0 if they were refused',
    aggregator: 'min',
    registers: [this.registry],
  });

  constructor() {
    this.#configIsCurrent.set(1);

    const age: Gauge = new Gauge({
      name: 'countersign_bundle_age_seconds',
      help: "Since a bundle's mtime or last successful fetch; absent until one is loaded",
      labelNames: ['bundle'],
      aggregator: 'max',
      registers: [this.registry],
      collect: () => {
        age.reset();
        for (const bundle of this.#bundles()) {
          const ms = bundle.ageMs();
          if (ms !== undefined) age.set({ bundle: bundle.config.id }, ms / 1000);
        }
      },
    });
  }

  followBundles(bundles: () => readonly SignedSource[]): void {
    this.#bundles = bundles;
  }

  countDecision(verdict: Verdict, ms: number): void {
    const summary = summarise(verdict);
    if (!summary) return;
    this.#decisions.inc({
      route: verdict.trace.route?.config.id ?? '',
      outcome: summary.outcome,
      reason: summary.reason,
    });
    this.#decisionTime.observe(ms / 1000);
  }

  countExchange(route: string, ms: number, failure: string | undefined): void {
    this.#upstreamTime.observe({ route }, ms / 1000);
    if (failure) this.#upstreamFailures.inc({ route, reason: failure });
  }

  countKeyFetch(listed: string | undefined, succeeded: boolean): void {
    this.#keyFetches.inc({ issuer: listed ?? 'unlisted', result: succeeded ? 'ok' : 'failed' });
  }

  noteReload(succeeded: boolean): void {
    this.#configIsCurrent.set(Number(succeeded));
  }
}
