// The panel of the call that is open: its participants, its actions and its ladder.

import {endCall, remove, revoke, split} from './actions.js';
import {byId, element, reconcile, setAttribute, setText, show} from './dom.js';
import {byName, callName, elapsed, kinds, name, urgencies} from './format.js';
import {drawLadder} from './ladder.js';
import {refreshPanel} from './link.js';
import {changed, matches, now, state} from './state.js';

const participantsShown = 200;
const panel = byId('call');
let opener = null;

export function openCall(id) {
  if (!state.calls.has(id)) return;
  if (state.open?.id !== id) state.open = {id, call: state.calls.get(id), messages: [], ended: false};
  opener = document.activeElement;
  drawCall();
  panel.focus();
  refreshPanel();
}

export function closeCall() {
  if (!state.open) return;
  state.open = null;
  opener?.focus();
  changed();
}

// floorOf returns the call that holds this one's floor.
function floorOf(call) {
  return state.calls.get(state.groups.get(call.patched_into)?.call) ?? state.calls.get(call.id) ?? call;
}

function roleOf(participant, floor) {
  const talker = floor.talkers.find(place => place.user === participant.user);
  const position = floor.queue.findIndex(place => place.user === participant.user) + 1;
  if (talker) return ['talking', talker.revoked ? 'Told to stop' : 'Talking'];
  if (position) return ['queued', `Queued ${position}`];
  if (participant.state === 'invited') return ['invited', 'Invited'];
  return ['listening', participant.link ? 'Patched group' : 'Listening'];
}

function drawParticipants(call, floor) {
  let all = state.open.ended ? [] : (call.participants ?? []).toSorted((a, b) => byName(a.user, b.user));
  const total = all.length;
  if (total > participantsShown) all = all.filter(p => matches(p.user, p.alias)).slice(0, participantsShown);
  setAttribute(byId('participants'), 'data-more', total > all.length && `${all.length} of ${total}. The filter finds the others.`);
  const create = () => element('li', '', element('span', 'who'), element('span', 'role'), element('button', 'remove', 'Remove'));
  reconcile(byId('participants'), all, p => p.user, create, (item, p) => {
    const [who, role, button] = item.children;
    const [kind, text] = roleOf(p, floor);
    setAttribute(item, 'data-user', p.user);
    setAttribute(item, 'data-role', kind);
    setText(who, p.alias ? `${name(p.user)} (${name(p.alias)})` : name(p.user));
    setAttribute(who, 'title', `${p.user}${p.protected ? ', over SRTP' : ''}`);
    setText(role, text);
    show(button, !p.link);
    setAttribute(button, 'aria-label', `Remove ${name(p.user)}`);
    button.onclick = () => remove(call, p.user);
  });
}

function factsOf(call) {
  return [
    urgencies[call.urgency], `${kinds[call.kind] ?? call.kind} call`, call.caller && `started by ${name(call.caller)}`,
    elapsed(now() - Date.parse(call.started)), call.codec, call.node && `on node ${call.node}`,
    call.patched_into && `patched into ${name(call.patched_into)}`,
  ].filter(Boolean).join(' · ');
}

export function drawCall() {
  show(panel, state.open);
  if (!state.open) return;
  const {call, messages, ended} = state.open;
  const floor = floorOf(call);
  const patch = call.constituents ? call.group : call.patched_into;
  setText(byId('call-name'), callName(call));
  setText(byId('call-facts'), ended ? 'This call has ended.' : factsOf(call));
  show(byId('call-split'), patch && !ended);
  byId('call-split').onclick = () => split(patch);
  byId('call-revoke').disabled = ended || !floor.talkers.length;
  byId('call-revoke').onclick = () => revoke(floor, floor.talkers.map(talker => talker.user));
  byId('call-end').disabled = ended;
  byId('call-end').onclick = () => endCall(call);
  drawParticipants(call, floor);
  drawLadder(messages);
}

byId('call-close').onclick = closeCall;
