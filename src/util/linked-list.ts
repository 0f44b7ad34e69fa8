/** A value's position in a list. */
export class ListNode<T> {
  value: T | undefined;
  previous: ListNode<T> = this;
  next: ListNode<T> = this;

  /** Unlinks the node. Calling it twice does no harm. */
  remove(): void {
    this.previous.next = this.next;
    this.next.previous = this.previous;
    this.previous = this.next = this;
    this.value = undefined;
  }
}

/**
 * A list for the requests under way. It is not a Set, because each table that a busy Set discards points to the
 * next one. That chain carries every finished request into V8's old generation.
 */
export class LinkedList<T> {
  readonly #sentinel = new ListNode<T>();

  add(value: T): ListNode<T> {
    const node = new ListNode<T>();
    node.value = value;
    node.previous = this.#sentinel.previous;
    node.next = this.#sentinel;
    node.previous.next = this.#sentinel.previous = node;
    return node;
  }

  /** Returns a copy, so that values can be removed during a loop over it. */
  toArray(): T[] {
    const values: T[] = [];
    for (let node = this.#sentinel.next; node !== this.#sentinel; node = node.next) values.push(node.value as T);
    return values;
  }
}
