import { setTimeout as sleep } from 'node:timers/promises';

/** Runs the work with a signal that aborts after `ms`, or when `outer` does. */
export async function withDeadline<T>(
  ms: number,
  outer: AbortSignal,
  work: (signal: AbortSignal) => Promise<T>,
): Promise<T> {
  // Not AbortSignal.any, whose signals pile up on a long-lived one in Node 20.
  const controller = new AbortController();
  const abort = (): void => controller.abort();
  const timer = setTimeout(abort, ms);
  outer.addEventListener('abort', abort);
  if (outer.aborted) abort();
  try {
    return await work(controller.signal);
  } finally {
    clearTimeout(timer);
    outer.removeEventListener('abort', abort);
  }
}

/** Sleeps for `ms`, or until the signal aborts. It does not keep the process alive. */
export function pause(ms: number, signal: AbortSignal): Promise<void> {
  return sleep(ms, undefined, { signal, ref: false }).catch(() => {});
}

/** Waits for work that never rejects, but no longer than `ms`. */
export function waitAtMost(ms: number, work: Promise<void>): Promise<void> {
  return new Promise((resolve) => {
    const timer = setTimeout(resolve, ms);
    work.then(() => resolve(clearTimeout(timer)));
  });
}

export class TimeoutError extends Error {}

/** Rejects with a `TimeoutError` if `work` has not settled in time. */
export function withTimeout<T>(ms: number, who: string, work: Promise<T>): Promise<T> {
  return new Promise((resolve, reject) => {
    // One more turn of the loop, so that an answer which came while this process was busy still counts.
    const giveUp = (): unknown => setImmediate(() => reject(new TimeoutError(`${who} did not answer within ${ms} ms`)));
    const timer = setTimeout(giveUp, ms);
    work.then(resolve, reject).finally(() => clearTimeout(timer));
  });
}

/** Stops a repeating task. It resolves once the current run has ended. */
export type Stop = () => Promise<void>;

/** Runs `task` until stopped, one run at a time, without keeping the process alive. `task` must not reject. */
export function repeat(intervalMs: number, task: () => Promise<void>): Stop {
  let running: Promise<void> | undefined;
  const timer = setInterval(() => {
    running ??= task().finally(() => {
      running = undefined;
    });
  }, intervalMs).unref();
  return async () => {
    clearInterval(timer);
    await running;
  };
}
