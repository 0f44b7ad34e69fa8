import { readApproverKey } from '../../approvals/treeship.js';
import { POLICY_BUNDLE, TRUST_MATERIAL } from '../../bundles/formats.js';
import type { DocumentFormat, SignedDocument } from '../../bundles/signed-document.js';
import { type BundleSource, SignedSource, type SourceConfig } from '../../bundles/source.js';
import type { Trust } from '../../callers/context.js';
import { introspectorFor } from '../../callers/issuers/introspector.js';
import { Issuers, withOwnIssuer } from '../../callers/issuers/issuers.js';
import { TokenCache } from '../../callers/tokens/cache.js';
import type { TlsConfig } from '../../config/deployment-schema.js';
import type { KeyPath } from '../../config/document.js';
import { formatFault } from '../../config/faults.js';
import type { Config } from '../../config/load.js';
import { NamedFiles } from '../../config/named-files.js';
import { Redaction } from '../../evidence/redaction.js';
import { KeySet } from '../../keys/key-set.js';
import { type Certificate, readCertificate } from '../../keys/tls-files.js';
import { McpRoute } from '../../mcp/route.js';
import { loadPolicy } from '../../policy/policy.js';
import { HeaderFilters } from '../../upstream/headers.js';
import { RouteCredentials } from '../../upstream/inject/route-credentials.js';
import { Upstreams } from '../../upstream/upstreams.js';
import { findConfigWarnings } from './config-warnings.js';
import type { Gateway, Route } from './gateway.js';
import { Router } from './router.js';
import type { Services } from './services.js';

/**
 * Opens no listener and starts no timer. Throws a ConfigError with the faults of all the files. The bundles and
 * programs of `running` are kept where their entries are unchanged, so that a reload does not disturb them.
 */
export async function loadGateway(config: Config, services: Services, running?: Gateway): Promise<Gateway> {
  const { clock, log, fetcher, keyring, durable, plugins } = services;
  const { callerKinds } = plugins;
  const files = new NamedFiles(config.document);

  const onLoad = (loaded: object): void => services.evidence.record({ type: 'bundle', ...loaded });
  const followed: SignedSource[] = [];
  const follow = async <T extends SignedDocument, C extends SourceConfig>(
    key: KeyPath,
    format: DocumentFormat<T>,
    entry: C,
  ): Promise<SignedSource<T, C> | undefined> => {
    try {
      const deps = { sequences: durable.bundleSequences, fetcher, clock, log, onLoad };
      const source = await SignedSource.open(format, entry, deps, running?.bundles);
      followed.push(source);
      return source;
    } catch (error) {
      files.addFaults(error, (file) => [...key, file === entry.public_key ? 'public_key' : 'source']);
      return undefined;
    }
  };
  const trustMaterial = await Promise.all(
    config.issuers.map(({ issuer, trust_material: entry }, index) => {
      // No bundle's id has a space, so the two never share a sequence.
      const id = `trust-material ${issuer}`;
      return entry && follow(['issuers', index, 'trust_material'], TRUST_MATERIAL, { ...entry, id });
    }),
  );

  const issuerClient = { directory: services.directory, fetcher, clock, timeoutMs: config.key_cache.timeout };
  const listed = config.issuers.map((issuer, index) => ({
    config: issuer,
    pinned: files.read(['issuers', index, 'jwks_file'], issuer.jwks_file, KeySet.read),
    trustMaterial: trustMaterial[index],
    introspector: introspectorFor(issuer, issuerClient, running?.trust.issuers.listed(issuer.issuer)),
  }));

  const bundles = new Map<string | undefined, BundleSource | undefined>();
  for (const [index, bundle] of config.bundles.entries()) {
    bundles.set(bundle.id, await follow(['bundles', index], POLICY_BUNDLE, bundle));
  }

  const { resource, substitutions } = config;
  const upstreams = new Upstreams(resource, log);
  const injectDeps = { resource, substitutions, signingKey: keyring.current, fetcher, clock, log };
  const headerFilters = new HeaderFilters(callerKinds);
  const runningMcp = new Map(running?.routes.map(({ config: { id }, mcp }) => [id, mcp]));
  const routes = config.routes.map((route, index): Route => {
    const credentials = new RouteCredentials(route, plugins.injectors, injectDeps);
    const forwardableHeaders = headerFilters.forRoute(route, credentials);
    const upstream = files.attempt(['routes', index, 'upstream_ca'], () =>
      route.upstream === undefined ? undefined : upstreams.forRoute(route, credentials),
    );
    const policy = files.read(['routes', index, 'policy'], route.policy, loadPolicy);
    const mcp = files.attempt(
      ['routes', index, 'mcp', 'pin'],
      () => route.mcp && new McpRoute(route, upstream, { substitutions, clock, log }, runningMcp.get(route.id)),
    );
    return { config: route, upstream, mcp, policy, bundle: bundles.get(route.bundle), credentials, forwardableHeaders };
  });
  const certificate = (key: KeyPath, tls: TlsConfig | undefined): Certificate | undefined =>
    tls && files.attempt(key, () => readCertificate(tls));
  const certificates = {
    proxy: certificate(['tls'], config.tls),
    forward_auth: certificate(['forward_auth', 'tls'], config.forward_auth?.tls),
    admin: certificate(['admin', 'tls'], config.admin?.tls),
  };
  const approvers = config.approvals.treeship.flatMap((approver, index) => {
    const key = files.read(['approvals', 'treeship', index, 'public_key'], approver.public_key, readApproverKey);
    return key ? [{ ...approver, key }] : [];
  });
  const accessPolicy = files.read(['authority', 'access', 'policy'], config.authority?.access?.policy, loadPolicy);
  files.throwIfFaulty();

  const publicKinds = [...callerKinds].filter(({ issuers }) => issuers === 'public' && config.discovery === 'public');
  const trust: Trust = {
    resource,
    issuers: new Issuers(
      withOwnIssuer(listed, config, keyring, plugins),
      publicKinds.map(({ name }) => name),
      services.directory,
    ),
    tokens: new TokenCache(),
    revocations: services.revocations,
    issuerClient,
    windowMs: config.signature_window,
    strict: config.aauth.profile === 'strict',
    kindsMarkedOn: (token) => callerKinds.markedOn(token),
  };
  const gateway: Gateway = {
    routes,
    config,
    services,
    callerKinds,
    trust,
    router: new Router(routes),
    bundles: followed,
    upstreams,
    approvers,
    accessPolicy,
    redaction: new Redaction(config),
    certificates,
  };
  for (const warning of findConfigWarnings(routes, config)) log.warn(formatFault(warning));
  return gateway;
}
