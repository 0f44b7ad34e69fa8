/** A value that is mostly at hand, and has to be waited for only now and then. */
export type MaybePromise<T> = T | Promise<T>;

/** Like `await`, but goes straight on if the value is at hand, which spares a request an async function's cost. */
export function andThen<T, Next>(value: MaybePromise<T>, next: (value: T) => MaybePromise<Next>): MaybePromise<Next> {
  return value instanceof Promise ? value.then(next) : next(value);
}
