import { Refusal } from '../../model/refusal.js';
import type { RequestPath } from '../../routing/request-path.js';
import type { JsonObject } from '../../util/json.js';
import type { RequestContext } from '../context.js';
import { jsonAnswer } from '../responses/answers.js';
import { ANY_ORIGIN, answerPreflight } from '../responses/cors.js';
import type { Gateway } from '../runtime/gateway.js';
import type { Answered } from '../verdict.js';

/** Something that the gateway serves itself on its public listener. */
export interface OwnEndpoint {
  readonly methods: readonly string[];
  /** Always when absent. */
  isOn?(gateway: Gateway): boolean;
  answer(context: RequestContext, path: RequestPath): Answered | Refusal | Promise<Answered | Refusal>;
}

/** What a higher floor adds to a gateway. */
export interface Extension {
  /** By path, in which `{id}` stands for one of our ids. */
  readonly endpoints: ReadonlyMap<string, OwnEndpoint>;
  /** Its share of the upkeep. */
  maintain(gateway: Gateway): Promise<void>;
}

/** A public document, which a page of any origin may read. */
export function document(build: (gateway: Gateway, path: RequestPath) => JsonObject | Refusal): OwnEndpoint {
  return {
    methods: ['GET', 'HEAD', 'OPTIONS'],
    answer({ gateway, request }, path) {
      if (request.method === 'OPTIONS') return answerPreflight(request, ['GET', 'HEAD'], ANY_ORIGIN);
      const built = build(gateway, path);
      if (built instanceof Refusal) return built.with({ headers: ANY_ORIGIN });
      const answer = jsonAnswer(built, 'public, max-age=300');
      return { type: 'answer', answer: { ...answer, headers: { ...answer.headers, ...ANY_ORIGIN } } };
    },
  };
}
