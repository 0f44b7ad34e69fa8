import type { Refusal } from '../../model/refusal.js';
import { busy } from './refusals.js';

export interface Occupant {
  /** The caller's identity. */
  readonly owner: string;
  /** A request is under way. An open stream alone is not work, since every stock client holds one. */
  readonly isBusy: boolean;
  /** A request is under way or a stream is open. */
  readonly isInUse: boolean;
  readonly lastUsed: number;
  /** Stops the process and gives up the slot. */
  vacate(): void;
}

/** The right to run one process at a time. */
export interface Slot {
  /** Resolves once the last process that ran here is gone. */
  cleared: Promise<unknown>;
}

/** The bound on the number of processes, and who gets one when there are too few. */
export class Slots {
  readonly #free: Slot[];
  readonly #taken = new Map<Occupant, Slot>();
  readonly #share: number;

  constructor(count: number) {
    this.#free = Array.from({ length: count }, () => ({ cleared: Promise.resolve() }));
    this.#share = Math.max(1, Math.floor(count * 0.75));
  }

  /** The occupant's slot, for it to work in. Idle ones can be reclaimed, so only busy ones count against a caller. */
  claim(occupant: Occupant): Slot | Refusal {
    const others = [...this.#taken.keys()].filter((other) => other !== occupant);
    if (others.filter(({ owner, isBusy }) => isBusy && owner === occupant.owner).length >= this.#share) {
      return busy("this caller's share of max_processes is at work");
    }
    if (!this.#taken.has(occupant) && this.#free.length === 0) {
      leastMissed(others, ({ isBusy }) => !isBusy)?.vacate();
    }
    const slot = this.#taken.get(occupant) ?? this.#free.shift();
    if (!slot) return busy('all of max_processes are at work');
    this.#taken.set(occupant, slot);
    return slot;
  }

  release(occupant: Occupant): void {
    const slot = this.#taken.get(occupant);
    if (slot) this.#free.push(slot);
    this.#taken.delete(occupant);
  }

  /** Resolves when no process is left of those that have been started. */
  async cleared(): Promise<void> {
    await Promise.all([...this.#free, ...this.#taken.values()].map((slot) => slot.cleared));
  }
}

/** One of the caller that has most, so that whoever opens many displaces its own; of those, the least used. */
export function leastMissed<T extends Occupant>(all: readonly T[], canGo: (occupant: T) => boolean): T | undefined {
  const counts = new Map<string, number>();
  for (const { owner } of all) counts.set(owner, (counts.get(owner) ?? 0) + 1);
  const held = ({ owner }: T): number => counts.get(owner) ?? 0;
  const order = (a: T, b: T): number =>
    held(b) - held(a) || Number(a.isInUse) - Number(b.isInUse) || a.lastUsed - b.lastUsed;
  return all.filter(canGo).sort(order)[0];
}
