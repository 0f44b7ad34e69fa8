/** A member's place on a roster. */
export class Place<T> {
  member: T | undefined;
  before: Place<T> = this;
  after: Place<T> = this;

  /** Leaving twice does no harm. */
  leave(): void {
    this.before.after = this.after;
    this.after.before = this.before;
    this.before = this.after = this;
    this.member = undefined;
  }
}

/**
 * Those that are under way, in order of arrival. It is no Set, because each table that a busy Set discards points to
 * the next. That chain carries every finished request into V8's old generation.
 */
export class Roster<T> {
  readonly #ends = new Place<T>();

  join(member: T): Place<T> {
    const place = new Place<T>();
    place.member = member;
    place.before = this.#ends.before;
    place.after = this.#ends;
    place.before.after = this.#ends.before = place;
    return place;
  }

  /** A copy, so that members may leave while it is gone through. */
  all(): T[] {
    const members: T[] = [];
    for (let place = this.#ends.after; place !== this.#ends; place = place.after) members.push(place.member as T);
    return members;
  }
}
