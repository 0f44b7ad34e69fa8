import type { Metric, Registry } from 'prom-client';

const BOUNDS = [0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.1, 0.25, 1, 2.5, 10, 60, Number.POSITIVE_INFINITY];

interface Series {
  /** For each bound, those that the one before it did not take. */
  readonly counts: number[];
  sum: number;
}

/** A histogram of seconds for prom-client's registry, whose own takes a hundredth of a request's time to count it. */
export class Durations {
  readonly name: string;
  readonly #help: string;
  readonly #byRoute = new Map<string | undefined, Series>();

  constructor(registry: Registry, name: string, help: string) {
    this.name = name;
    this.#help = help;
    registry.registerMetric(this as unknown as Metric);
  }

  /** It is reported from the time it is first asked for. */
  seriesOf(route: string | undefined): Series {
    const known = this.#byRoute.get(route);
    if (known) return known;
    const series = { counts: BOUNDS.map(() => 0), sum: 0 };
    this.#byRoute.set(route, series);
    return series;
  }

  observe(seconds: number, route?: string): void {
    const series = this.seriesOf(route);
    (series.counts[BOUNDS.findIndex((bound) => seconds <= bound)] as number)++;
    series.sum += seconds;
  }

  /** What the registry asks of a metric. */
  async get(): Promise<object> {
    const { name } = this;
    const values = [...this.#byRoute].flatMap(([route, { counts, sum }]) => {
      const labels = route === undefined ? {} : { route };
      let total = 0;
      const buckets = counts.map((count, at) => {
        total += count;
        const le = Number.isFinite(BOUNDS[at]) ? BOUNDS[at] : '+Inf';
        return { metricName: `${name}_bucket`, labels: { le, ...labels }, value: total };
      });
      return [
        ...buckets,
        { metricName: `${name}_sum`, labels, value: sum },
        { metricName: `${name}_count`, labels, value: total },
      ];
    });
    return { name, help: this.#help, type: 'histogram', aggregator: 'sum', values };
  }
}
