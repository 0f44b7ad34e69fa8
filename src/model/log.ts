export type LogFields = Readonly<Record<string, unknown>>;

/** Where the gateway reports. Nothing handed to it may hold a secret. */
export interface Log {
  /** One audit event. */
  decision(event: LogFields): void;
  info(message: string, fields?: LogFields): void;
  warn(message: string, fields?: LogFields): void;
}

export const SILENT_LOG: Log = { decision() {}, info() {}, warn() {} };
