/** A member's place on a roster. */
export class ListNode<T> {
  value: T | undefined;
  previous: ListNode<T> = this;
  next: ListNode<T> = this;

  /** Leaving twice does no harm. */
  remove(): void {
    this.previous.next = this.next;
    this.next.previous = this.previous;
    this.previous = this.next = this;
    this.value = undefined;
  }
}

/**
 * Those that are under way, in order of arrival. It is no Set, because each table that a busy Set discards points to
 * the next. That chain carries every finished request into V8's old generation.
 */
export class LinkedList<T> {
  readonly #ends = new ListNode<T>();

  add(member: T): ListNode<T> {
    const place = new ListNode<T>();
    place.value = member;
    place.previous = this.#ends.previous;
    place.next = this.#ends;
    place.previous.next = this.#ends.previous = place;
    return place;
  }

  /** A copy, so that members may leave while it is gone through. */
  toArray(): T[] {
    const members: T[] = [];
    for (let place = this.#ends.next; place !== this.#ends; place = place.next) members.push(place.value as T);
    return members;
  }
}
