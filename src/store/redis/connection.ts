import { Redis } from 'ioredis';
import { messageOf } from '../../util/errors.js';
import type { Log } from '../../util/log.js';
import { repeat, type Stop, TimeoutError, withTimeout } from '../../util/timers.js';
import { Outage } from '../outage.js';
import { withoutPassword } from '../passwords.js';
import type { RedisAddress } from './address.js';

const COMMAND_TIMEOUT_MS = 500;
const CONNECT_TIMEOUT_MS = 2000;
const RECONNECT_INTERVAL_MS = 250;
const MAX_UNANSWERED = 20_000;

/**
 * Keeps one connection to Redis. Each reconnect makes a new client, so no command carries over to the next connection.
 */
export class Connection {
  readonly #address: RedisAddress;
  readonly #prepare: (client: Redis) => Promise<void>;
  readonly #outage: Outage;
  #client: Redis | undefined;
  #unanswered = 0;
  #stop: Stop | undefined;

  /** `prepare` runs on each new connection before any caller's command does. */
  constructor(address: RedisAddress, log: Log, prepare: (client: Redis) => Promise<void>) {
    this.#address = address;
    this.#prepare = prepare;
    this.#outage = new Outage(log, {
      lost: 'Redis is unavailable; requests that need it are refused',
      back: 'Redis is available again',
    });
  }

  /** Resolves after the first attempt, even if that failed, and keeps reconnecting from then on. */
  async open(): Promise<void> {
    await this.#connect();
    this.#stop = repeat(RECONNECT_INTERVAL_MS, () => this.#connect());
  }

  /** Sends the command at once, or rejects. Commands are never queued. */
  async run<T>(command: (client: Redis) => Promise<T>): Promise<T> {
    const client = this.#client;
    if (!client) throw new Error(`Redis is unavailable: ${this.#outage.cause ?? 'the store is closed'}`);
    if (this.#unanswered >= MAX_UNANSWERED) throw new Error('Redis is too far behind');
    this.#unanswered += 1;
    try {
      return await withTimeout(COMMAND_TIMEOUT_MS, 'Redis', command(client));
    } catch (error) {
      const cause = this.#describe(error);
      // After a failover the old primary answers READONLY, and a new connection may find the new one.
      if (error instanceof TimeoutError || cause.includes('READONLY')) this.#dropClient(client, cause);
      throw new Error(`Redis failed: ${cause}`);
    } finally {
      this.#unanswered -= 1;
    }
  }

  async close(): Promise<void> {
    await this.#stop?.();
    const client = this.#client;
    this.#client = undefined;
    client?.disconnect();
  }

  async #connect(): Promise<void> {
    if (this.#client) return;
    const { host, port, tls } = this.#address;
    const client = new Redis({
      host,
      port,
      tls,
      lazyConnect: true,
      retryStrategy: null,
      enableOfflineQueue: false,
      enableReadyCheck: false,
      disableClientInfo: true,
      disconnectTimeout: 0,
    });
    let socketError: unknown;
    client.on('error', (error: unknown) => {
      socketError = error;
    });
    client.on('end', () => this.#dropClient(client, this.#describe(socketError ?? 'the connection was closed')));
    try {
      await withTimeout(CONNECT_TIMEOUT_MS, 'Redis', this.#handshake(client));
      this.#client = client;
      this.#outage.end();
    } catch (error) {
      if (client.status !== 'end') client.disconnect();
      this.#outage.begin(this.#describe(socketError ?? error));
    }
  }

  /** We send SELECT ourselves, since the driver would carry on in database 0 if its own SELECT failed. */
  async #handshake(client: Redis): Promise<void> {
    const { credentials, database } = this.#address;
    await client.connect();
    if (credentials.length > 0) await client.call('auth', ...credentials);
    if (database > 0) await client.select(database);
    await this.#prepare(client);
  }

  #dropClient(client: Redis, cause: string): void {
    if (this.#client !== client) return;
    this.#client = undefined;
    client.stream.destroy();
    this.#outage.begin(cause);
  }

  #describe(error: unknown): string {
    return withoutPassword(messageOf(error), this.#address.url);
  }
}
