import ipaddr from 'ipaddr.js';

type Range = [ipaddr.IPv4 | ipaddr.IPv6, number];

const MAPPED_PREFIX_BITS = 96;

const rangesByList = new WeakMap<readonly string[], readonly Range[]>();

/** Whether the socket's peer is in `forward_auth.trusted`. An IPv4-mapped address counts as the IPv4 one. */
export function isTrustedPeer(address: string | undefined, trusted: readonly string[]): boolean {
  if (address === undefined || !ipaddr.isValid(address)) return false;
  const ranges = rangesByList.get(trusted) ?? trusted.map(parseRange);
  rangesByList.set(trusted, ranges);
  const peer = ipaddr.process(address);
  return ranges.some(([base, bits]) => base.kind() === peer.kind() && peer.match(base, bits));
}

function parseRange(text: string): Range {
  const whole = text.includes(':') ? 128 : 32;
  const [base, bits] = ipaddr.parseCIDR(text.includes('/') ? text : `${text}/${whole}`);
  const isMapped = base instanceof ipaddr.IPv6 && base.isIPv4MappedAddress() && bits >= MAPPED_PREFIX_BITS;
  return isMapped ? [base.toIPv4Address(), bits - MAPPED_PREFIX_BITS] : [base, bits];
}
