import { describe, expect, test } from 'vitest';
import { startGateway } from '../../../support/gateway.js';
import { startIssuer } from '../../../support/servers.js';
import { keyMember, makeKey, mintToken } from '../../../support/signing.js';
import {
  DIRECTORY_PATH,
  fetcherOf,
  identityOf,
  signatureError,
  startBot,
  startScene,
  withHeaders,
  withoutAlg,
} from './support.js';

/** The first request, with the signature of the second beside its own. */
function cosigned(first, second) {
  const both = (name) => [name, `${first.headers[name]}, ${second.headers[name]}`];
  return withHeaders(first, Object.fromEntries([both('signature'), both('signature-input')]));
}

describe('the jwks scheme', () => {
  const byUrl = (gateway, key, url) => gateway.sign(key, { member: keyMember('jwks', { url, kid: key.kid }) });

  test('names the caller by the URL of its keys', async () => {
    const { gateway, issuer } = await startScene();
    const url = `${issuer.url}/jwks.json`;
    const hit = await gateway.allows(byUrl(gateway, issuer.key, url));
    expect(identityOf(hit)).toEqual({ kind: 'signer', subject: url, issuer: issuer.url });
    await gateway.refuses(byUrl(gateway, issuer.key, `${issuer.url}0/jwks.json`), 401, 'issuer.untrusted');
  });

  test("believes a file on an issuer's host only under /.well-known/", async () => {
    const { gateway, issuer } = await startScene();
    const key = makeKey('Ed25519', 'uploaded');
    const signedAt = (path) => {
      issuer.documents[path] = { keys: [key.publicJwk] };
      return byUrl(gateway, key, issuer.url + path);
    };
    await signatureError(gateway, signedAt('/uploads/keys.json'), 'unknown_key');
    await gateway.refuses(signedAt('/.well-known/../uploads/keys.json'), 401, 'issuer.untrusted');
    expect(issuer.fetched).not.toContain('/uploads/keys.json');
    await gateway.allows(signedAt('/.well-known/keys.json'));
  });
});

describe('the self-jwt scheme', () => {
  function selfIssued({ gateway, issuer }, claims, key = issuer.key) {
    const usual = { iss: issuer.url, dwk: 'aauth-resource.json', aud: gateway.resource, exp: gateway.seconds() + 60 };
    const jwt = mintToken(issuer.key, { typ: 'aa-event+jwt' }, { ...usual, ...claims });
    return gateway.sign(key, { member: keyMember('self-jwt', { jwt }) });
  }

  test('proves the issuer, and grants it no subject or scope of its choosing', async () => {
    const scene = await startScene();
    const hit = await scene.gateway.allows(selfIssued(scene, { sub: 'root', scope: 'orders.read' }));
    expect(identityOf(hit)).toMatchObject({ kind: 'signer', subject: scene.issuer.url });
    expect(hit.headers).not.toHaveProperty('countersign-scope');
    await signatureError(scene.gateway, selfIssued(scene, {}, scene.agent), 'invalid_signature');
  });

  test.each([
    [{ aud: 'https://other.example' }, 'invalid_jwt'],
    [{ dwk: '../keys.json' }, 'invalid_jwt'],
    [{ exp: undefined }, 'invalid_jwt'],
    [{ exp: 1 }, 'expired_jwt'],
  ])('refuses %o with %s', async (claims, code) => {
    const scene = await startScene();
    await signatureError(scene.gateway, selfIssued(scene, claims), code);
  });
});

describe('plain RFC 9421', () => {
  const plain = (gateway, key, params, how) => gateway.sign(key, { member: null, params, ...how });

  test('finds a keyid among the issuers that vouch for signers', async () => {
    const [second, provider] = [await startIssuer(), await startIssuer(makeKey('Ed25519', 'agents'))];
    const issuers = [
      { issuer: second.url, accept: ['signer'], jwks_uri: `${second.url}/jwks.json` },
      { issuer: provider.url, accept: ['aauth-agent'] },
    ];
    const { gateway, issuer, agent } = await startScene({ issuers });
    for (const { key, url } of [issuer, second]) {
      expect(identityOf(await gateway.allows(plain(gateway, key, { keyid: 'k1' }))).subject).toBe(url);
    }
    await gateway.allows(plain(gateway, issuer.key, { keyid: issuer.key.thumbprint }));
    await signatureError(gateway, plain(gateway, agent, { keyid: 'k1' }), 'invalid_signature');
    await signatureError(gateway, plain(gateway, provider.key, { keyid: 'agents' }), 'unknown_key');
    expect(await signatureError(gateway, plain(gateway, issuer.key, {}), 'invalid_signature')).toContain('"keyid"');
  });

  test('holds "alg" to the key, where Signature-Key ignores it', async () => {
    const { gateway, issuer, agent } = await startScene();
    await signatureError(
      gateway,
      plain(gateway, issuer.key, { keyid: 'k1', alg: 'rsa-pss-sha512' }),
      'invalid_signature',
    );
    await signatureError(
      gateway,
      plain(gateway, issuer.key, { keyid: 'k1', alg: 'hmac-sha256' }),
      'unsupported_algorithm',
    );
    await gateway.allows(gateway.sign(agent, { params: { alg: 'hmac-sha256' } }));
  });

  test("passes over another party's signature, but not a bad one of a listed key", async () => {
    const { gateway, issuer, agent } = await startScene();
    const beside = (params) =>
      cosigned(plain(gateway, issuer.key, { keyid: 'k1' }), plain(gateway, agent, params, { label: 'cdn' }));
    await gateway.allows(beside({ keyid: 'edge-7' }));
    await gateway.allows(beside({}));
    await signatureError(gateway, beside({ keyid: 'k1' }), 'invalid_signature');
  });
});

describe('Web Bot Auth', () => {
  async function stage({ signing, issuers = [], ...config } = {}, options = {}) {
    const bot = await startBot();
    const routes = [{ path: '/**', accept: ['web-bot-auth'], signing }];
    const gateway = await startGateway({ issuers: [bot.entry, ...issuers], routes, ...config }, options);
    const sign = ({ agent = `"${bot.url}"`, key = bot.key, params, ...how } = {}) =>
      gateway.sign(key, {
        ...{ member: null, headers: { 'signature-agent': agent }, cover: ['@authority', 'signature-agent'], ...how },
        params: { keyid: key.thumbprint, expires: gateway.seconds() + 86_400, tag: 'web-bot-auth', ...params },
      });
    return { bot, gateway, sign };
  }
  const FULL = ['@method', '@authority', '@path', 'signature-agent'];

  test('is asked for by its tag', async () => {
    const { gateway } = await stage();
    const { headers } = await gateway.refuses({}, 401, 'credential.missing');
    expect(headers['accept-signature']).toMatch(/"signature-agent"\);created;expires;tag="web-bot-auth"$/);
  });

  test('a read is good until "expires", and for an hour at most', async () => {
    const { gateway, sign } = await stage();
    const [brief, long] = [sign({ params: { expires: gateway.seconds() + 600 } }), sign()];
    gateway.clock.offset = 500_000;
    await gateway.allows(brief);
    gateway.clock.offset = 3_500_000;
    await signatureError(gateway, brief, 'invalid_signature');
    await gateway.allows({ ...long, method: 'HEAD', target: '/any' });
    gateway.clock.offset = 3_602_000;
    await signatureError(gateway, long, 'invalid_signature');
  });

  test.each(['base', 'writes'])("a write under %s needs the route's coverage and window", async (signing) => {
    const { gateway, sign } = await stage({ signing });
    await signatureError(gateway, sign({ method: 'DELETE' }), 'invalid_input');
    const stale = sign({ method: 'DELETE', cover: FULL, params: { created: gateway.seconds() - 120 } });
    await signatureError(gateway, stale, 'invalid_signature');
    await gateway.allows(sign({ method: 'DELETE', cover: FULL }));
  });

  test('a read under "all" needs them too', async () => {
    const { gateway, sign } = await stage({ signing: 'all' });
    await signatureError(gateway, sign(), 'invalid_input');
    await gateway.allows(sign({ cover: FULL }));
  });

  test.each([
    ['no expires', { params: { expires: undefined } }, 'invalid_signature'],
    ['no keyid', { params: { keyid: undefined } }, 'invalid_signature'],
    ['another tag', { params: { tag: 'other' } }, 'invalid_signature'],
    ['an unsigned authority', { cover: ['signature-agent'] }, 'invalid_input'],
    ['an unsigned Signature-Agent', { cover: ['@authority'] }, 'invalid_input'],
    ['a key that is not in the directory', { key: makeKey() }, 'unknown_key'],
  ])('refuses %s', async (_name, how, code) => {
    const { gateway, sign } = await stage();
    await signatureError(gateway, sign(how), code);
  });

  test('takes an origin or its directory, and infers nothing from another URL or type', async () => {
    const { bot, gateway, sign } = await stage();
    for (const agent of [`"${bot.url}/"`, `"${bot.url}${DIRECTORY_PATH}"`, `sig="${bot.url}";type=directory`]) {
      await gateway.allows(sign({ agent }));
    }
    for (const agent of [
      bot.url,
      `"${bot.url}/jwks.json"`,
      `sig="${bot.url}";type=jwks_uri`,
      `sig="${bot.url}";type=cimd`,
    ]) {
      await signatureError(gateway, sign({ agent }), 'invalid_key');
    }
  });

  test("never credits one directory with another's key, or with a member that is not signed", async () => {
    const other = await startBot();
    const { bot, gateway, sign } = await stage({ issuers: [other.entry] });
    await gateway.allows(sign());
    await signatureError(gateway, sign({ agent: `"${other.url}"` }), 'unknown_key');

    const agent = `first="${other.url}", sig="${bot.url}"`;
    const [theirs, own] = ['"signature-agent";key="first"', '"signature-agent";key="sig"'];
    const covering = (...members) =>
      sign({ agent, cover: ['@authority', ...members], values: { [theirs]: `"${other.url}"`, [own]: `"${bot.url}"` } });
    for (const request of [covering(own), covering(theirs, own), covering('signature-agent')]) {
      expect(identityOf(await gateway.allows(request)).subject).toBe(bot.url);
    }
    await signatureError(gateway, covering(theirs), 'unknown_key');
  });

  test.each([
    [{ exp: 1_000_000_000 }, 401],
    [{ nbf: 9_000_000_000 }, 401],
    [{ nbf: 1_000_000_000_000, exp: 9_000_000_000, alg: 'ed25519' }, 200],
  ])('answers a key with %j with %i', async (members, status) => {
    const { bot, gateway, sign } = await stage();
    Object.assign(bot.documents[DIRECTORY_PATH].keys[0], members);
    await (status === 200 ? gateway.allows(sign()) : signatureError(gateway, sign(), 'invalid_key'));
  });

  test('admits an unlisted directory only under public discovery, and says when there is none', async () => {
    const key = makeKey();
    const fetcher = fetcherOf({ [`https://bot.example${DIRECTORY_PATH}`]: { keys: [withoutAlg(key)] } });
    const how = { key, agent: '"https://bot.example"' };
    const closed = await stage({}, { fetcher });
    await closed.gateway.refuses(closed.sign(how), 401, 'issuer.untrusted');
    const { gateway, sign } = await stage({ discovery: 'public' }, { fetcher });
    expect(identityOf(await gateway.allows(sign(how))).subject).toBe('https://bot.example');
    const detail = await signatureError(gateway, sign({ key, agent: '"https://none.example"' }), 'unknown_key');
    expect(detail).toContain(`https://none.example${DIRECTORY_PATH}`);
  });
});
