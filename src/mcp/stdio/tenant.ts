import { messageOf, Refusal } from '../../model/refusal.js';
import type { Reply } from '../../upstream/forward-request.js';
import type { Backoff } from './backoff.js';
import { Child } from './child.js';
import { Link } from './link.js';
import type { Message } from './message.js';
import { PendingRequest } from './pending-request.js';
import type { Program } from './program.js';
import { backingOff, busy, NOT_READING, stopped } from './refusals.js';
import { emptyReply } from './replies.js';
import type { Occupant, Slot, Slots } from './slots.js';

const MAX_EXCHANGES = 128;

export interface Tenancy {
  readonly owner: string;
  readonly program: Program;
  readonly slots: Slots;
  readonly backoff: Backoff;
  /** The processes of all tenants that have not yet exited. */
  readonly children: Set<Child>;
}

/** One process, from the wait for its slot to its end. */
interface Run {
  link?: Link;
  ready?: Promise<Link | Refusal>;
}

/** Someone with a process of their own, which is started when a request needs it and may be gone in between. */
export abstract class Tenant implements Occupant {
  readonly owner: string;
  lastUsed: number = performance.now();
  protected readonly program: Program;
  protected readonly exchanges: Set<PendingRequest> = new Set();
  readonly #tenancy: Tenancy;
  #run: Run | undefined;
  #idleTimer: NodeJS.Timeout | undefined;

  constructor(tenancy: Tenancy) {
    this.owner = tenancy.owner;
    this.program = tenancy.program;
    this.#tenancy = tenancy;
  }

  /** Takes a message from the caller. */
  abstract receive(message: Message, signal: AbortSignal): Promise<Reply | Refusal>;
  /** Takes a request or notification from the process. */
  protected abstract hear(message: Message, link: Link): Promise<void> | undefined;
  /** Brings a new process to where the caller believes it to be. */
  protected async prepare(_link: Link): Promise<Refusal | undefined> {
    return undefined;
  }

  get isBusy(): boolean {
    return [...this.exchanges].some(({ isStanding, isOver }) => !isStanding && !isOver);
  }

  get hasProcess(): boolean {
    return this.#run !== undefined;
  }

  get isInUse(): boolean {
    return this.exchanges.size > 0;
  }

  /** Resolves when the requests now under way are over. Subscriptions never would be. */
  async finished(): Promise<void> {
    const awaited = [...this.exchanges].filter(({ request }) => request.method !== 'subscriptions/listen');
    await Promise.all(awaited.map(({ over }) => over));
  }

  vacate(refusal: Refusal = stopped('the gateway stopped the process')): void {
    const link = this.#run?.link;
    this.#leave();
    link?.end(refusal);
    for (const exchange of this.exchanges) exchange.fail(refusal);
  }

  /** For good. */
  end(refusal: Refusal): void {
    this.vacate(refusal);
  }

  protected ask(request: Message, signal: AbortSignal): PendingRequest | Refusal {
    const { slots, backoff } = this.#tenancy;
    if (this.exchanges.size >= MAX_EXCHANGES) return busy(`the process has ${MAX_EXCHANGES} requests under way`);
    const pause = this.#run ? 0 : backoff.remainingMs(this.owner);
    if (pause > 0) return backingOff(pause);
    const slot = slots.claim(this);
    if (slot instanceof Refusal) return slot;

    const exchange = new PendingRequest(request, this.program, signal);
    this.exchanges.add(exchange);
    void exchange.over.then(() => {
      this.exchanges.delete(exchange);
      this.touch();
    });
    this.#run ??= {};
    this.#run.ready ??= this.#start(this.#run, slot);
    void this.#run.ready.then((link) => (link instanceof Refusal ? exchange.fail(link) : link.send(exchange)));
    return exchange;
  }

  /** Passes on a message that has no response. It would mean nothing to a new process, so none is started. */
  protected async tell(line: string): Promise<Reply | Refusal> {
    const link = await this.#run?.ready;
    return link instanceof Link && !link.child.write(line) ? NOT_READING : emptyReply(202);
  }

  protected touch(): void {
    this.lastUsed = performance.now();
    clearTimeout(this.#idleTimer);
    if (!this.#run) return;
    this.#idleTimer = setTimeout(() => this.isInUse || this.vacate(), this.program.config.idle).unref();
  }

  #leave(): void {
    this.#run = undefined;
    clearTimeout(this.#idleTimer);
    this.#tenancy.slots.release(this);
  }

  async #start(run: Run, slot: Slot): Promise<Link | Refusal> {
    const { children, backoff } = this.#tenancy;
    const withdrawn = stopped('the process was no longer wanted');
    const starting = slot.cleared.then(() => (this.#run === run ? Child.start(this.program) : withdrawn));
    slot.cleared = starting.then((child) => (child instanceof Child ? child.exited : undefined));
    const child = await starting;
    if (child instanceof Refusal) {
      if (this.#run === run) this.#leave();
      return child;
    }
    children.add(child);
    void child.exited.then(() => children.delete(child));
    const link = new Link(this.program, child);
    run.link = link;
    void this.#attend(run, link);
    const refusal = this.#run === run ? await this.prepare(link) : withdrawn;
    if (!refusal) return link;
    link.end(refusal);
    if (this.#run === run) {
      backoff.recordDeath(this.owner);
      this.#leave();
    }
    return refusal;
  }

  async #attend(run: Run, link: Link): Promise<void> {
    const { child } = link;
    await link
      .listen((message) => this.hear(message, link))
      .catch((error: unknown) => this.program.warn('stdio server could not be heard', { cause: messageOf(error) }));
    if (this.#run !== run) return;
    const probes = [...link.pending.values()].filter(({ isProbe }) => isProbe);
    if (probes.length === 0) this.#tenancy.backoff.recordDeath(this.owner);
    this.#leave();
    child.stop();
    const cause = await child.exited;
    this.program.warn('stdio server stopped', { child: child.pid, cause });
    for (const probe of probes) probe.declineProbe();
    link.end(stopped(cause));
  }
}
