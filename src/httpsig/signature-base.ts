import { Refusal } from '../model/refusal.js';
import { componentValue, type HttpMessage } from './components.js';
import type { SignatureInput } from './signature-input.js';

/** The text that a signature is made over (RFC 9421, section 2.5). It is always ASCII. */
export function signatureBase(
  message: HttpMessage,
  input: Pick<SignatureInput, 'components' | 'serialised'>,
): string | Refusal {
  let base = '';
  for (const component of input.components) {
    const value = componentValue(message, component);
    if (value instanceof Refusal) return value;
    base += `${component.id}: ${value}\n`;
  }
  return `${base}"@signature-params": ${input.serialised}`;
}
