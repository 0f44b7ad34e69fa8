/**
 * A deadline that is cheap to move. It keeps one timer, and sets it anew only if the deadline comes closer or the timer
 * fires early. undici's own timers are up to a second late, and stand still while the caller is the slow side.
 */
export class Watchdog {
  readonly #onExpiry: () => void;
  #timer: NodeJS.Timeout | undefined;
  #firesAt = Number.POSITIVE_INFINITY;
  #deadline = 0;
  #stopped = false;

  constructor(onExpiry: () => void) {
    this.#onExpiry = onExpiry;
  }

  /** Moves the deadline to this long from now. */
  allow(ms: number): void {
    this.#deadline = performance.now() + ms;
    if (this.#deadline < this.#firesAt && !this.#stopped) this.#arm(ms);
  }

  stop(): void {
    this.#stopped = true;
    clearTimeout(this.#timer);
  }

  #arm(ms: number): void {
    clearTimeout(this.#timer);
    this.#firesAt = this.#deadline;
    this.#timer = setTimeout(() => {
      const left = Math.ceil(this.#deadline - performance.now());
      if (left > 0) this.#arm(left);
      else this.#onExpiry();
    }, ms);
  }
}
