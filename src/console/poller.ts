import { messageOf } from './api.js';

/** `isCurrent` turns false once a later run has begun, whose answer this one must not overwrite. */
export type Task = (isCurrent: () => boolean) => Promise<void>;

/** Runs a task now, and again `everyMs` after each run if that is given. Gives a way to run it at once. */
export type Poll = (task: Task, everyMs?: number) => () => Promise<void>;

/** Tasks rest while the tab is hidden, and end with `signal`. `report` hears of a failure, and with '' of its end. */
export function poller(signal: AbortSignal, report: (problem: string) => void): Poll {
  const problems = new Map<Task, string>();
  return (task, everyMs) => {
    let latest = 0;
    let timer: number | undefined;
    const run = async (): Promise<void> => {
      clearTimeout(timer);
      if (signal.aborted) return;
      const own = ++latest;
      const isCurrent = (): boolean => own === latest && !signal.aborted;
      const problem = await task(isCurrent).then(() => '', messageOf);
      if (!isCurrent()) return;
      problems.set(task, problem);
      report([...problems.values()].find(Boolean) ?? '');
      if (everyMs) timer = setTimeout(runIfSeen, everyMs);
    };
    const runIfSeen = (): unknown => document.hidden || run();
    if (everyMs) document.addEventListener('visibilitychange', runIfSeen, { signal });
    // After the view is built, and only if it has not asked for a run itself by then.
    queueMicrotask(() => latest > 0 || run());
    return run;
  };
}
