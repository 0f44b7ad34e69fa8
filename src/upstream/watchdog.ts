import { LinkedList, type ListNode } from '../util/linked-list.js';

/** Most exchanges end sooner than this, and so never need a timer of their own. */
const GRACE_MS = 20;

const unarmed = new LinkedList<Watchdog>();
let isArmingScheduled = false;

/**
 * A deadline that is cheap to set and to move. It keeps one timer, and sets it anew only if the deadline comes closer or
 * the timer fires early. undici's own timers are up to a second late, and stand still while the caller is the slow side.
 */
export class Watchdog {
  readonly #onExpiry: () => void;
  #timer: NodeJS.Timeout | undefined;
  #unarmedNode: ListNode<Watchdog> | undefined;
  #firesAt = Number.POSITIVE_INFINITY;
  #deadline = 0;
  #stopped = false;

  constructor(onExpiry: () => void) {
    this.#onExpiry = onExpiry;
  }

  /** Moves the deadline to this long from now. */
  resetTo(ms: number): void {
    this.#deadline = performance.now() + ms;
    if (this.#deadline >= this.#firesAt || this.#stopped) return;
    if (this.#timer || ms <= GRACE_MS) this.#arm();
    else this.#unarmedNode ??= Watchdog.#armLater(this);
  }

  stop(): void {
    this.#stopped = true;
    this.#unarmedNode?.remove();
    clearTimeout(this.#timer);
  }

  static #armLater(watchdog: Watchdog): ListNode<Watchdog> {
    if (!isArmingScheduled) {
      isArmingScheduled = true;
      setTimeout(() => {
        isArmingScheduled = false;
        for (const waiting of unarmed.toArray()) waiting.#arm();
      }, GRACE_MS);
    }
    return unarmed.add(watchdog);
  }

  #arm(): void {
    this.#unarmedNode?.remove();
    clearTimeout(this.#timer);
    this.#firesAt = this.#deadline;
    const check = (): void => (performance.now() < this.#deadline ? this.#arm() : this.#onExpiry());
    this.#timer = setTimeout(check, Math.max(1, Math.ceil(this.#deadline - performance.now())));
  }
}
