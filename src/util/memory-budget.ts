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

  /** Resizes the reservation. Returns false, and changes nothing, if the budget has too little left. */
  resize(totalBytes: number): boolean {
    const more = totalBytes - this.#heldBytes;
    if (more > this.#budget.freeBytes) return false;
    this.#budget.freeBytes -= more;
    this.#heldBytes = totalBytes;
    return true;
  }
}
