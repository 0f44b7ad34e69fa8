import type { InjectorPlugin } from './injector.js';
import { basic } from './kinds/basic.js';
import { clientCredentials } from './kinds/client-credentials/kind.js';
import { header } from './kinds/header.js';
import { jwt } from './kinds/jwt.js';
import { query } from './kinds/query.js';
import { signature } from './kinds/signature.js';

/** Every kind of injected credential. */
export const BUILT_IN_INJECTORS: readonly InjectorPlugin[] = [header, query, basic, clientCredentials, jwt, signature];
