import { send } from '../../api.js';
import { type Me, may } from '../../session.js';
import { openDialog } from '../../ui/dialog.js';
import { fill, h } from '../../ui/dom.js';
import { button, codeInput, field, form, submit } from '../../ui/forms.js';
import { block, notice } from '../../ui/parts.js';
import { clockTime, relativeTime } from '../../ui/time.js';
import { escapedJson } from '../../ui/unseen.js';
import { heldAction } from './action.js';
import { type Approval, statusBadge, titleOf, WAITING } from './approval.js';

const DEEDS: Readonly<Record<string, string>> = {
  approve: 'Approved',
  modify: 'Approved with other arguments',
  deny: 'Denied',
  escalate: 'Escalated',
  request_context: 'Question asked',
  answer: 'The caller answered (unverified)',
  use: 'Used by the caller',
  expire: 'Expired',
};

export interface Review {
  readonly id: string;
  readonly element: HTMLElement;
  /** Leaves the action and what is being typed alone. */
  update(approval: Approval): void;
}

function step({ at, move, member, note }: Approval['history'][number]): HTMLElement {
  const deed = h('strong', {}, DEEDS[move] ?? move, member && ` by ${member}`);
  return h('li', {}, deed, ' ', clockTime(at), note && h('blockquote', {}, note));
}

/** One request, with the moves that this member may make. */
export function review(first: Approval, me: Me, onMoved: () => unknown): Review {
  const heading = h('h2', { tabindex: '-1' }, titleOf(first));
  const state = h('div', { class: 'state', role: 'status' });
  const history = h('div', { class: 'stack' });
  const comment = h('textarea', { rows: 2, maxlength: 2000 });
  const decide = async (decision: string, args?: string): Promise<void> => {
    if (decision === 'request_context' && !comment.value.trim()) {
      comment.focus();
      throw new Error('Write your question as the comment.');
    }
    const body = { decision, comment: comment.value.trim() || undefined, arguments: args };
    update(await send('POST', `approvals/${first.id}/decide`, body));
    comment.value = '';
    heading.focus();
    onMoved();
  };
  const edited = codeInput(10, escapedJson(first.arguments_json ?? ''));
  const modify = (): void =>
    openDialog(
      { title: 'Modify and approve', verb: 'Approve with these', act: () => decide('modify', edited.value) },
      field('Arguments', edited, "A JSON object in place of the caller's. The policy judges it again."),
    );
  const escalate = submit('Escalate', '', 'escalate');
  const inquire = submit('Ask for context', '', 'request_context');
  const moves = form(
    decide,
    field('Comment', comment, 'The caller sees the comment of a denial or a question.'),
    h(
      'div',
      { class: 'actions' },
      submit('Approve', 'primary', 'approve'),
      submit('Deny', 'danger', 'deny'),
      first.modifiable && button('Modify…', modify),
      escalate,
      inquire,
    ),
  );

  let shown = '';
  function update(approval: Approval): void {
    const { status, escalated, modified_arguments_json: modified, history: steps } = approval;
    const source = JSON.stringify([status, steps]);
    if (source === shown) return;
    shown = source;
    const isWaiting = WAITING.includes(status);
    const mayMove = may(me, escalated ? 'admin' : 'standard');
    const expiry =
      (isWaiting || status === 'approved') && h('small', {}, 'Expires ', relativeTime(approval.expires_at));
    // A live region would read the ticking time out each minute.
    if (expiry) expiry.ariaLive = 'off';
    fill(state, expiry, statusBadge(approval));
    fill(
      history,
      modified && h('div', {}, h('h3', {}, 'Arguments as approved'), block(modified)),
      steps.length > 0 && h('div', {}, h('h3', {}, 'History'), h('ol', { class: 'history' }, ...steps.map(step))),
      isWaiting &&
        !mayMove &&
        notice('plain', escalated ? 'This is escalated, so it takes an admin.' : 'Your role can only look.'),
    );
    moves.hidden = !isWaiting || !mayMove;
    escalate.hidden = status === 'escalated';
    inquire.hidden = status === 'needs_context';
  }
  update(first);
  const head = h('div', { class: 'card-head' }, heading, state);
  return {
    id: first.id,
    update,
    element: h('article', { class: 'card stack review' }, head, heldAction(first), history, moves),
  };
}
