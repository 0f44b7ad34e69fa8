import type { Refusal } from '../../model/refusal.js';
import { busy } from './refusals.js';

export interface SlotHolder {
  /** The caller's identity. */
  readonly owner: string;
  /** A request is in flight. An open stream alone does not count, since every stock client keeps one open. */
  readonly isBusy: boolean;
  /** A request is in flight or a stream is open. */
  readonly isInUse: boolean;
  readonly lastUsed: number;
  /** Stops the process and gives up the slot. */
  stopProcess(): void;
}

/** The right to run one process at a time. */
export interface Slot {
  /** Resolves once the last process that ran here is gone. */
  processExited: Promise<unknown>;
}

/** Limits the number of processes, and decides who gets one when there are too few. */
export class Slots {
  readonly #free: Slot[];
  readonly #taken = new Map<SlotHolder, Slot>();
  readonly #maxBusyPerCaller: number;

  constructor(count: number) {
    this.#free = Array.from({ length: count }, () => ({ processExited: Promise.resolve() }));
    this.#maxBusyPerCaller = Math.max(1, Math.floor(count * 0.75));
  }

  /**
   * Returns the holder's slot, taking one if needed. Idle slots can be reclaimed, so only busy ones count towards a
   * caller's share.
   */
  claim(holder: SlotHolder): Slot | Refusal {
    const others = [...this.#taken.keys()].filter((other) => other !== holder);
    const busyForCaller = others.filter(({ owner, isBusy }) => isBusy && owner === holder.owner);
    if (busyForCaller.length >= this.#maxBusyPerCaller) {
      return busy("this caller's share of max_processes is at work");
    }
    if (!this.#taken.has(holder) && this.#free.length === 0) {
      pickForEviction(others, ({ isBusy }) => !isBusy)?.stopProcess();
    }
    const slot = this.#taken.get(holder) ?? this.#free.shift();
    if (!slot) return busy('all of max_processes are at work');
    this.#taken.set(holder, slot);
    return slot;
  }

  release(holder: SlotHolder): void {
    const slot = this.#taken.get(holder);
    if (slot) this.#free.push(slot);
    this.#taken.delete(holder);
  }

  /** Resolves when every process started so far has exited. */
  async allExited(): Promise<void> {
    await Promise.all([...this.#free, ...this.#taken.values()].map((slot) => slot.processExited));
  }
}

/**
 * Picks a holder of the caller that has the most, so that a caller who opens many evicts its own first. Among those it
 * prefers a holder that is not in use, and then the least recently used.
 */
export function pickForEviction<T extends SlotHolder>(
  all: readonly T[],
  canEvict: (holder: T) => boolean,
): T | undefined {
  const counts = new Map<string, number>();
  for (const { owner } of all) counts.set(owner, (counts.get(owner) ?? 0) + 1);
  const held = ({ owner }: T): number => counts.get(owner) ?? 0;
  const order = (a: T, b: T): number =>
    held(b) - held(a) || Number(a.isInUse) - Number(b.isInUse) || a.lastUsed - b.lastUsed;
  return all.filter(canEvict).sort(order)[0];
}
