import type { Poll } from './poller.js';
import type { Me } from './session.js';

export interface Context {
  readonly me: Me;
  /** Aborted when the user leaves the view. */
  readonly signal: AbortSignal;
  readonly poll: Poll;
  /** Calls back with what follows `#ID/` in the address, now and whenever that changes. */
  follow(listener: (argument: string) => void): void;
  /** Has the numbers in the navigation read again. */
  recount(): void;
}

export interface View {
  /** Its address is `#ID`. */
  readonly id: string;
  readonly title: string;
  readonly summary: string;
  /** An SVG path in a square of 24. */
  readonly icon: string;
  /** Everyone when absent. */
  isFor?(me: Me): boolean;
  /** How many things wait, for the navigation. It need not count beyond ten. */
  count?(): Promise<number>;
  mount(context: Context): Node;
}
