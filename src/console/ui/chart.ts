import { h, svg } from './dom.js';
import { clockText } from './time.js';

const SERIES = [
  { name: 'allow', label: 'Allowed', tone: 'good' },
  { name: 'warn', label: 'Warned', tone: 'warn' },
  { name: 'held', label: 'Held', tone: 'held' },
  { name: 'deny', label: 'Denied', tone: 'bad' },
] as const;

export type Period = { readonly at: string } & Readonly<Record<(typeof SERIES)[number]['name'], number>>;

const sum = (values: readonly number[]): number => values.reduce((total, value) => total + value, 0);

/** A round number at or above this one, whose half is whole. */
function ceiling(peak: number): number {
  const unit = 10 ** Math.floor(Math.log10(Math.max(peak, 1)));
  return ([2, 4, 6, 8].find((step) => step * unit >= peak) ?? 10) * unit;
}

function bar(period: Period, index: number, top: number): SVGElement {
  let y = 100;
  const pieces = SERIES.filter(({ name }) => period[name] > 0).map(({ name, tone }) => {
    const height = (100 * period[name]) / top;
    y -= height;
    return svg('rect', { class: tone, x: index + 0.15, width: 0.7, y, height });
  });
  const counts = SERIES.map(({ name, label }) => `${label} ${period[name]}`).join(', ');
  return svg('g', {}, svg('title', {}, `${clockText(period.at)}: ${counts}`), ...pieces);
}

/** Stacked bars, under totals that are also their legend. */
export function chart(periods: readonly Period[], step: string): HTMLElement {
  const peak = Math.max(...periods.map((period) => sum(SERIES.map(({ name }) => period[name]))));
  const top = ceiling(peak);
  const totals = SERIES.map(({ name, label, tone }) => {
    const total = sum(periods.map((period) => period[name])).toLocaleString('en');
    return h('div', { class: `total ${tone}` }, h('span', {}, label), h('strong', {}, total));
  });
  const label = `Decisions by the ${step}. The busiest had ${peak}.`;
  const plot = svg(
    'svg',
    { viewBox: `0 0 ${periods.length} 100`, preserveAspectRatio: 'none', role: 'img', 'aria-label': label },
    ...[0, 50, 100].map((y) => svg('line', { x1: 0, x2: periods.length, y1: y, y2: y })),
    ...periods.map((period, index) => bar(period, index, top)),
  );
  const axis = (style: string, marks: string[]): HTMLElement =>
    h('div', { class: style, 'aria-hidden': 'true' }, ...marks.map((mark) => h('span', {}, mark)));
  const heights = [top, top / 2, 0].map((mark) => mark.toLocaleString('en', { notation: 'compact' }));
  const times = [0, periods.length / 2].map((index) => clockText(periods[index]?.at ?? ''));
  return h(
    'div',
    { class: 'stack' },
    h('div', { class: 'totals' }, ...totals),
    h('div', { class: 'chart' }, axis('y', heights), plot, axis('x', [...times, 'now'])),
  );
}
