import { h } from './dom.js';

const RELATIVE = new Intl.RelativeTimeFormat('en', { style: 'short' });
const CLOCK = { hour: '2-digit', minute: '2-digit', hourCycle: 'h23' } as const;
const DAY = { month: 'short', day: 'numeric' } as const;

/** Some locales use odd spaces and marks of direction, which would be flagged like a caller's. */
const plain = (text: string): string => text.replace(/\p{Z}/gu, ' ').replace(/\p{Cf}/gu, '');

function fromNow(iso: string): string {
  const minutes = Math.trunc((Date.parse(iso) - Date.now()) / 60_000);
  if (minutes === 0) return Date.parse(iso) > Date.now() + 5000 ? 'in under a minute' : 'just now';
  if (Math.abs(minutes) < 120) return RELATIVE.format(minutes, 'minute');
  const hours = Math.round(minutes / 60);
  return Math.abs(hours) < 48 ? RELATIVE.format(hours, 'hour') : RELATIVE.format(Math.round(hours / 24), 'day');
}

export function relativeTime(iso: string): HTMLElement {
  return h('time', { datetime: iso, title: iso, class: 'relative' }, fromNow(iso));
}

export function refreshTimes(): void {
  for (const time of document.querySelectorAll<HTMLTimeElement>('time.relative')) {
    const text = fromNow(time.dateTime);
    if (time.textContent !== text) time.textContent = text;
  }
}

/** Local time, with the day unless that is today. */
export function clockText(iso: string, withSeconds = false): string {
  const date = new Date(iso);
  const isToday = date.toDateString() === new Date().toDateString();
  return plain(
    date.toLocaleString(undefined, { ...CLOCK, ...(!isToday && DAY), ...(withSeconds && { second: '2-digit' }) }),
  );
}

export function clockTime(iso: string): HTMLElement {
  return h('time', { datetime: iso, title: iso }, clockText(iso, true));
}
