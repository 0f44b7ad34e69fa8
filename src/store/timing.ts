export class Overdue extends Error {}

/** Rejects with `Overdue` if `work` has not settled in time. */
export function within<T>(ms: number, who: string, work: Promise<T>): Promise<T> {
  return new Promise((resolve, reject) => {
    // One more turn of the loop, so that an answer which came while this process was busy still counts.
    const giveUp = (): unknown => setImmediate(() => reject(new Overdue(`${who} did not answer within ${ms} ms`)));
    const timer = setTimeout(giveUp, ms);
    work.then(resolve, reject).finally(() => clearTimeout(timer));
  });
}

/** Resolves once the run that is under way has ended. */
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
