/** Memory that many requests share. */
export interface Budget {
  freeBytes: number;
}

/** One request's part of a budget. */
export class Room {
  readonly #budget: Budget;
  #heldBytes = 0;

  constructor(budget: Budget) {
    this.#budget = budget;
  }

  /** Makes its part this large, if there is that much. */
  hold(totalBytes: number): boolean {
    const more = totalBytes - this.#heldBytes;
    if (more > this.#budget.freeBytes) return false;
    this.#budget.freeBytes -= more;
    this.#heldBytes = totalBytes;
    return true;
  }
}
