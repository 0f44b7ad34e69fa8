/** Memory that many requests share. */
export interface MemoryBudget {
  freeBytes: number;
}

/** One request's part of a budget. */
export class MemoryReservation {
  readonly #budget: MemoryBudget;
  #heldBytes = 0;

  constructor(budget: MemoryBudget) {
    this.#budget = budget;
  }

  /** Makes its part this large, if there is that much. */
  resize(totalBytes: number): boolean {
    const more = totalBytes - this.#heldBytes;
    if (more > this.#budget.freeBytes) return false;
    this.#budget.freeBytes -= more;
    this.#heldBytes = totalBytes;
    return true;
  }
}
