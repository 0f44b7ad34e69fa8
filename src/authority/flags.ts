import type { AuthorityConfig } from '../config/authority-schema.js';
import type { Flag, Mission, Observed } from './missions.js';

const DEFAULT_CHECKPOINT_SECONDS = 300;
const WIDENINGS_THAT_MAKE_A_PATTERN = 3;

/** Compares what the agent declared and reported with what the gateway observed. */
export function flagsFor(mission: Mission, seen: Observed, limits: AuthorityConfig['review']): Flag[] {
  const { intent, checkout, checkpoints, createdAt, expiresAt, mode } = mission;
  const endedAt = checkout?.at ?? expiresAt;
  const seconds = Math.round((endedAt - createdAt) / 1000);
  const interval = intent?.checkpoint_interval_seconds ?? DEFAULT_CHECKPOINT_SECONDS;
  const gap = Math.round(Math.max(checkpoints.longestGapMs, endedAt - checkpoints.lastAt) / 1000);
  const isEnforced = mode === 'enforced';
  const undeclared = seen.services.filter((service) => intent?.services?.includes(service) === false);
  const unreported = seen.own_services.filter((service) => checkout?.services_used.includes(service) === false);
  const unnamed = seen.delegated_to.filter((agent) => checkout && !checkout.delegated_to?.includes(agent));
  const expected = intent?.estimated_actions === undefined ? limits.max_actions : 2 * intent.estimated_actions;

  const flags: Flag[] = [];
  const critical = (type: string, message: string): void => void flags.push({ type, severity: 'critical', message });
  const warning = (type: string, message: string): void => void flags.push({ type, severity: 'warning', message });

  if (undeclared.length > 0) {
    critical('undeclared_service', `It used ${undeclared.join(', ')}, which its intent does not name.`);
  }
  if (seen.out_of_scope > 0) {
    critical('credential_outside_scope', `${seen.out_of_scope} requests were beyond its passports.`);
  }
  if (seen.widenings >= WIDENINGS_THAT_MAKE_A_PATTERN) {
    critical('scope_escalation_pattern', `It tried ${seen.widenings} times to delegate more than it had.`);
  }
  if (checkout && (unreported.length > 0 || unnamed.length > 0 || checkout.actions_count < seen.own_actions)) {
    const omitted = [...unreported, ...unnamed].join(', ') || 'nothing else';
    critical(
      'report_mismatch',
      `It reports ${checkout.actions_count} actions of ${seen.own_actions}, and leaves out: ${omitted}.`,
    );
  }
  if (intent && !intent.will_delegate && seen.delegated_to.length > 0) {
    warning('undeclared_delegation', `It delegated to ${seen.delegated_to.length} agents.`);
  }
  if (checkout && seconds > (intent?.estimated_duration_seconds ?? seconds)) {
    warning('duration_exceeded', `It took ${seconds} s.`);
  }
  if (isEnforced && checkpoints.count === 0 && seconds > interval) {
    warning('no_checkpoints', `It sent no checkpoint in ${seconds} s.`);
  }
  if (checkpoints.count > 0 && gap > 2 * interval) {
    warning('checkpoint_gap', `It went ${gap} s without a checkpoint.`);
  }
  if (seen.actions > expected) {
    warning('high_action_volume', `It made ${seen.actions} requests.`);
  }
  if (seen.busiest_minute > limits.max_credential_uses_per_minute) {
    warning('credential_burst', `It used credentials ${seen.busiest_minute} times in a minute.`);
  }
  if (isEnforced && !checkout) {
    warning('missed_checkout', 'Its passport expired without a checkout.');
  }
  return flags;
}
