/** A value that is usually at hand, and sometimes has to be awaited. */
export type MaybePromise<T> = T | Promise<T>;
