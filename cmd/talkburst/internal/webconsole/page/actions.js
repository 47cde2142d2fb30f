// What an operator can do. Each action asks first, and then says how it went.

import {change, explain, path} from './api.js';
import {byId, setText, show} from './dom.js';
import {callName, name, names, plural} from './format.js';
import {changed, state} from './state.js';

let fading, answer;

// notify leaves a failure up until it is dismissed.
function notify(text, failed) {
  const notice = byId('notice');
  notice.classList.toggle('failed', failed);
  show(notice, true);
  setText(byId('notice-text'), text);
  clearTimeout(fading);
  if (!failed) fading = setTimeout(() => show(notice, false), 4000);
}

byId('notice-close').onclick = () => show(byId('notice'), false);

function confirmed(title, text, verb) {
  const dialog = byId('confirm');
  setText(byId('confirm-title'), title);
  setText(byId('confirm-text'), text);
  setText(byId('confirm-yes'), verb);
  dialog.returnValue = '';
  dialog.showModal();
  // The event of the last question's closing may still be on its way, and must not answer this one.
  answer?.(false);
  dialog.onclose = () => dialog.open || answer(dialog.returnValue === 'yes');
  return new Promise(resolve => answer = resolve);
}

async function act({verb, question, effect, done}, ...request) {
  if (!await confirmed(question, effect, verb)) return false;
  try {
    await change(...request);
    notify(done, false);
    return true;
  } catch (error) {
    notify(`${verb} failed: ${explain(error)}`, true);
    return false;
  }
}

export const endCall = call => act({
  verb: 'End call', question: `End the call ${callName(call)}?`, done: `Ended the call ${callName(call)}.`,
  effect: `This releases ${plural(call.participant_count, 'participant')}.${call.urgency === 'emergency' ? ' It is an emergency call.' : ''}`,
}, 'DELETE', path`calls/${call.id}`);

export const remove = (call, user) => act({
  verb: 'Remove', question: `Remove ${name(user)} from ${callName(call)}?`, effect: 'The user may join again.', done: `Removed ${name(user)}.`,
}, 'DELETE', path`calls/${call.id}/participants/${user}`);

// revoke names a lone talker, so that it cannot hit one who has got the floor while the question was up.
export function revoke(call, users) {
  return act({
    verb: 'Revoke', question: `Take the floor from ${names(users)}?`, effect: 'The next in the queue gets it.', done: `Revoked the floor of ${names(users)}.`,
  }, 'POST', users.length === 1 ? path`calls/${call.id}/revoke?user=${users[0]}` : path`calls/${call.id}/revoke`);
}

const patch = (groups, body) => act({
  verb: 'Patch', question: `Patch ${names(groups)}?`, done: `Patched ${names(groups)}.`,
  effect: 'They share one floor until they are split. Of those who talk now, only the highest goes on.',
}, 'POST', 'patches', body);

export const patchGroup = group => patch(group.constituents, {group: group.id});

export async function patchChosen() {
  const constituents = [...state.chosen];
  if (await patch(constituents, {constituents})) state.chosen.clear();
  changed();
}

export const split = group => act({
  verb: 'Split', question: `Split ${name(group)}?`, effect: 'Its groups go on, each alone.', done: `Split ${name(group)}.`,
}, 'DELETE', path`patches/${group}`);

export const reload = () => act({
  verb: 'Reload', question: 'Read the configuration file again?', done: 'The configuration is in force.',
  effect: 'Calls go on. A member who is no longer in the file loses access at once.',
}, 'POST', 'reload');
