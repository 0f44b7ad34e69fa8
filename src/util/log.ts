export type LogFields = Readonly<Record<string, unknown>>;

/** Where the gateway reports. Nothing handed to it may hold a secret. */
export interface Log {
  /** One audit event. If it gives a promise, the request goes on only once that has resolved. */
  decision(event: LogFields): unknown;
  info(message: string, fields?: LogFields): void;
  warn(message: string, fields?: LogFields): void;
}

export const SILENT_LOG: Log = { decision() {}, info() {}, warn() {} };
