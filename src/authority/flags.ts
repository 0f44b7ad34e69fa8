import type { AuthorityConfig } from '../config/authority-schema.js';
import type { Flag, Mission, Observed } from './missions.js';

const USUAL_CHECKPOINT_SECONDS = 300;
const WIDENINGS_THAT_MAKE_A_PATTERN = 3;

/** Holds what was declared and reported against what was seen. All but `report_mismatch` are STACK's flags. */
export function flagsFor(mission: Mission, seen: Observed, limits: AuthorityConfig['review']): Flag[] {
  const { intent, checkout, checkpoints, createdAt, expiresAt, mode } = mission;
  const endedAt = checkout?.at ?? expiresAt;
  const seconds = Math.round((endedAt - createdAt) / 1000);
  const interval = intent?.checkpoint_interval_seconds ?? USUAL_CHECKPOINT_SECONDS;
  const gap = Math.round(Math.max(checkpoints.longestGapMs, endedAt - checkpoints.lastAt) / 1000);
  const isEnforced = mode === 'enforced';
  const undeclared = seen.services.filter((service) => intent?.services?.includes(service) === false);
  const unreported = seen.own_services.filter((service) => checkout?.services_used.includes(service) === false);
  const unnamed = seen.delegated_to.filter((agent) => checkout && !checkout.delegated_to?.includes(agent));
  const expected = intent?.estimated_actions === undefined ? limits.max_actions : 2 * intent.estimated_actions;

  const checks: readonly (readonly [string, Flag['severity'], boolean | undefined, string])[] = [
    [
      'undeclared_service',
      'critical',
      undeclared.length > 0,
      `It used ${undeclared.join(', ')}, which its intent does not name.`,
    ],
    [
      'credential_outside_scope',
      'critical',
      seen.out_of_scope > 0,
      `${seen.out_of_scope} requests were beyond its passports.`,
    ],
    [
      'scope_escalation_pattern',
      'critical',
      seen.widenings >= WIDENINGS_THAT_MAKE_A_PATTERN,
      `It tried ${seen.widenings} times to delegate more than it had.`,
    ],
    [
      'report_mismatch',
      'critical',
      checkout && (unreported.length > 0 || unnamed.length > 0 || checkout.actions_count < seen.own_actions),
      `It reports ${checkout?.actions_count} actions of ${seen.own_actions}, and leaves out: ${[...unreported, ...unnamed].join(', ') || 'nothing else'}.`,
    ],
    [
      'undeclared_delegation',
      'warning',
      intent && !intent.will_delegate && seen.delegated_to.length > 0,
      `It delegated to ${seen.delegated_to.length} agents.`,
    ],
    [
      'duration_exceeded',
      'warning',
      seconds > (intent?.estimated_duration_seconds ?? seconds) && checkout !== undefined,
      `It took ${seconds} s.`,
    ],
    [
      'no_checkpoints',
      'warning',
      isEnforced && checkpoints.count === 0 && seconds > interval,
      `It sent no checkpoint in ${seconds} s.`,
    ],
    [
      'checkpoint_gap',
      'warning',
      checkpoints.count > 0 && gap > 2 * interval,
      `It went ${gap} s without a checkpoint.`,
    ],
    ['high_action_volume', 'warning', seen.actions > expected, `It made ${seen.actions} requests.`],
    [
      'credential_burst',
      'warning',
      seen.busiest_minute > limits.max_credential_uses_per_minute,
      `It used credentials ${seen.busiest_minute} times in a minute.`,
    ],
    ['missed_checkout', 'warning', isEnforced && !checkout, 'Its passport expired without a checkout.'],
  ];
  return checks.flatMap(([type, severity, isRaised, message]) => (isRaised ? [{ type, severity, message }] : []));
}
