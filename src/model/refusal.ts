import { REASON_STATUS, type Reason, type ReasonTable, type SignatureError } from './reasons.js';

export interface RefusalExtras {
  /** The code for the `Signature-Error` header. */
  readonly signatureError?: SignatureError;
  /** The components that a signature has to cover. */
  readonly requiredInput?: readonly string[];
  /** Further headers of the answer. */
  readonly headers?: Readonly<Record<string, string>>;
  /** Further members of the problem document. */
  readonly members?: Readonly<Record<string, string | boolean>>;
  /** What to send in place of a problem document, for a protocol with a form of its own. */
  readonly rendering?: { readonly status: number; readonly body: object };
  /** Set where a proved caller asked for more than its token grants: another service, or more of this one. */
  readonly overreach?: 'service' | 'scope';
  /** The mission id for the log, where a token was refused after its signature was verified. */
  readonly missionId?: string | undefined;
  /** What went wrong inside, for the log alone. */
  readonly cause?: string;
}

const MAX_DETAIL_LENGTH = 600;

/** An expected "no". It is returned, never thrown: an exception is a bug, and ends in a 503. */
export class Refusal {
  readonly status: number;
  readonly reason: string;
  /** Shown to the caller and logged, so it never holds a secret. */
  readonly detail: string;
  readonly extras: RefusalExtras;

  constructor(status: number, reason: string, detail: string, extras: RefusalExtras = {}) {
    this.status = status;
    this.reason = reason;
    // A detail may quote the caller, who must not decide how long a log line is.
    this.detail = detail.length > MAX_DETAIL_LENGTH ? `${detail.slice(0, MAX_DETAIL_LENGTH)}…` : detail;
    this.extras = extras;
  }

  with(extras: RefusalExtras): Refusal {
    const headers = { ...this.extras.headers, ...extras.headers };
    return new Refusal(this.status, this.reason, this.detail, { ...this.extras, ...extras, headers });
  }
}

export function refuse(reason: Reason, detail: string, extras?: RefusalExtras): Refusal {
  return new Refusal(REASON_STATUS[reason], reason, detail, extras);
}

/** Like `refuse`, for a plug-in's own reason codes as well as the shared ones. */
export type Refuse<Own extends ReasonTable> = (
  reason: Reason | (keyof Own & string),
  detail: string,
  extras?: RefusalExtras,
) => Refusal;

export function refuseWith<Own extends ReasonTable>(own: Own): Refuse<Own> {
  const statuses: ReasonTable = { ...own, ...REASON_STATUS };
  return (reason, detail, extras) => new Refusal(statuses[reason] as number, reason, detail, extras);
}

/** A failure that the Signature-Key draft has a code for. AAuth makes each of them a 401. */
export function refuseSignature(code: SignatureError, detail: string, extras?: RefusalExtras): Refusal {
  return new Refusal(401, code, detail, { ...extras, signatureError: code });
}
