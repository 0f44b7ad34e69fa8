import { aauthAgent, aauthAuth, aauthPerson } from './kinds/aauth/kind.js';
import { actpass } from './kinds/actpass/kind.js';
import { anonymous } from './kinds/anonymous/kind.js';
import { key } from './kinds/key/kind.js';
import { oauth } from './kinds/oauth/kind.js';
import { passport } from './kinds/passport/kind.js';
import { signer } from './kinds/signer/kind.js';
import { stack } from './kinds/stack/kind.js';
import { trustplane } from './kinds/trustplane/kind.js';
import { vane } from './kinds/vane/kind.js';
import { webBotAuth } from './kinds/web-bot-auth/kind.js';
import { zeroid } from './kinds/zeroid/kind.js';

/** Every kind of caller. Where two could read one credential, the earlier one reads it. */
export const BUILT_IN_KINDS = [
  anonymous,
  aauthAgent,
  aauthPerson,
  aauthAuth,
  passport,
  webBotAuth,
  signer,
  key,
  trustplane,
  vane,
  stack,
  zeroid,
  actpass,
  oauth,
] as const;
