// The configs of the proxies that the tests do not run, held against what the gateway reads and sets.
import { expect, test } from 'vitest';
import { parse, parseAllDocuments } from 'yaml';
import { ORIGINAL_CODING, ORIGINAL_LENGTH } from '../../../src/server/forward-auth/client-request.js';
import { makeKey } from '../../support/signing.js';
import { shipped } from './real-proxies.js';
import { CALLER_CREDENTIALS, startChecked } from './support.js';

const key = makeKey();
const OF_THE_CHECK = /^(date|connection|keep-alive|content-.*|cache-control|x-content-type-options|x-envoy-.*)$/;
const namesIn = ({ headers }) => Object.keys(headers).filter((name) => !OF_THE_CHECK.test(name));
const lower = (names) => names.map((name) => name.trim().toLowerCase());

/** The headers of a real allow, and the paths that the gateway's own metadata points to. */
async function needsOf(proxy) {
  const gateway = await startChecked(proxy);
  const set = namesIn(await gateway.check(gateway.sign(key, { target: '/items' })));
  expect(set).toContain('authorization');
  const target = '/.well-known/aauth-resource.json';
  const urls = Object.values((await gateway.send({ target })).json).filter((url) => `${url}`.includes('api.test/'));
  const documents = [target, '/.well-known/oauth-protected-resource/mcp'];
  return { gateway, set, ownPaths: [...documents, ...urls.map((url) => new URL(url).pathname)] };
}

const notUnder = (prefixes, paths) => paths.filter((path) => !prefixes.some((prefix) => path.startsWith(prefix)));

test("Traefik's file copies what we set, drops the rest, and trusts no forwarded header", async () => {
  const { set, ownPaths } = await needsOf('traefik');
  const { routers, middlewares } = parse(shipped('traefik/dynamic.yaml')).http;
  const { forwardAuth } = middlewares[routers.application.middlewares[0]];
  expect(lower(forwardAuth.authResponseHeaders)).toEqual(expect.arrayContaining([...set, ...CALLER_CREDENTIALS]));
  expect(forwardAuth.trustForwardHeader).toBe(false);
  expect(forwardAuth.authRequestHeaders).toBeUndefined();
  const dropped = new RegExp(forwardAuth.authResponseHeadersRegex.replace('(?i)', ''), 'i');
  expect(['Countersign-Role', 'Countersign_kind', 'Accept'].map((name) => dropped.test(name))).toEqual([
    true,
    true,
    false,
  ]);
  const prefixes = [...routers.countersign.rule.matchAll(/Path\w*\(`(.*?)`\)/g)].map(([, path]) => path);
  expect(notUnder(prefixes, ownPaths)).toEqual([]);
});

test("Envoy's file sends every header and the whole body, copies what we set, and fails closed", async () => {
  const { set, ownPaths } = await needsOf('envoy');
  const { listeners, clusters } = parse(shipped('envoy/envoy.yaml')).static_resources;
  const manager = listeners[0].filter_chains[0].filters[0].typed_config;
  const filter = manager.http_filters[0].typed_config;
  expect(filter).toMatchObject({
    failure_mode_allow: false,
    allowed_headers: { patterns: [{ safe_regex: { regex: '.+' } }] },
    with_request_body: { allow_partial_message: false },
  });
  const { path_prefix: prefix, server_uri: server, authorization_response: response } = filter.http_service;
  expect(prefix).toBeUndefined();
  expect(Object.keys(response)).toEqual(['allowed_upstream_headers']);
  expect(response.allowed_upstream_headers.patterns.map(({ exact }) => exact)).toEqual(expect.arrayContaining(set));

  const { routes } = manager.route_config.virtual_hosts[0];
  const named = new Set([server.cluster, ...routes.map(({ route }) => route.cluster)]);
  expect(new Set(clusters.map(({ name }) => name))).toEqual(named);
  const unchecked = routes.filter((route) => route.typed_per_filter_config);
  expect(unchecked.filter(({ route }) => route.cluster !== 'countersign_proxy')).toEqual([]);
  expect(
    notUnder(
      unchecked.map(({ match }) => match.prefix ?? match.path),
      ownPaths,
    ),
  ).toEqual([]);
});

test("ingress-nginx's files copy what we set, drop the rest, and relay a refusal's headers", async () => {
  const { gateway, set, ownPaths } = await needsOf('ingress-nginx');
  const [guarded, checkHeaders, own] = parseAllDocuments(shipped('ingress-nginx/ingress.yaml')).map((one) =>
    one.toJS(),
  );
  const annotation = ({ metadata }, name) => metadata.annotations[`nginx.ingress.kubernetes.io/${name}`];
  const copied = annotation(guarded, 'auth-response-headers');
  expect(copied).toMatch(/^[A-Za-z\d, -]+$/);
  expect(lower(copied.split(','))).toEqual(expect.arrayContaining([...set, ...CALLER_CREDENTIALS]));
  expect(annotation(guarded, 'auth-proxy-set-headers')).toBe(`default/${checkHeaders.metadata.name}`);
  expect(Object.keys(checkHeaders.data)).toEqual([ORIGINAL_LENGTH, ORIGINAL_CODING, 'Upgrade']);
  expect(
    notUnder(
      own.spec.rules[0].http.paths.map(({ path }) => path),
      ownPaths,
    ),
  ).toEqual([]);

  const snippet = annotation(parse(shipped('ingress-nginx/refusal-headers.patch.yaml')), 'configuration-snippet');
  const relayed = lower([...snippet.matchAll(/add_header (\S+)/g)].map(([, name]) => name));
  const refusal = await gateway.check({ target: '/scoped' });
  expect([...relayed, 'www-authenticate']).toEqual(expect.arrayContaining(namesIn(refusal)));
});
