/** A value that is mostly at hand, and has to be waited for only now and then. */
export type Eventually<T> = T | Promise<T>;

/** Like `await`, but goes straight on if the value is at hand, which spares a request an async function's cost. */
export function after<T, Next>(value: Eventually<T>, next: (value: T) => Eventually<Next>): Eventually<Next> {
  return value instanceof Promise ? value.then(next) : next(value);
}
