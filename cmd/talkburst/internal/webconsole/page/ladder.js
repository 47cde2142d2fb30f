// A call's messages as a ladder, with the server on the left and a lane for each user.

import {byId, element, reconcile, setText} from './dom.js';
import {byName, clock, name} from './format.js';

const mostLanes = 6;
const ladder = byId('ladder');
let drawn = null;

// lanesOf gives lanes to the users who have sent something last. The rest share the lane "".
function lanesOf(messages) {
  const latest = messages.toReversed();
  const users = [...new Set([...latest.filter(m => !m.sent), ...latest].map(m => m.user))];
  return users.length > mostLanes ? [...users.slice(0, mostLanes - 1).sort(byName), ''] : users.sort(byName);
}

function createRung(message) {
  const label = element('span', 'label', element('b', '', message.name), ` ${(message.detail ?? '').replace(/sips?:\S+/g, uri => name(uri))}`, element('em'));
  const rung = element('li', `${message.protocol} ${message.sent ? 'sent' : 'received'}`,
    element('time', '', clock(message.time, true)), element('div', 'span', label, element('i', 'arrow')));
  rung.title = `${message.name} ${message.sent ? 'to' : 'from'} ${message.user} ${message.detail ?? ''}`;
  return rung;
}

export function drawLadder(messages) {
  if (messages === drawn) return;
  drawn = messages;
  const following = ladder.scrollHeight - ladder.scrollTop - ladder.clientHeight < 40;
  const lanes = lanesOf(messages);
  ladder.parentNode.style.setProperty('--lanes', lanes.length + 1);
  reconcile(byId('lanes'), ['Server', ...lanes.map(user => user ? name(user) : 'Others')], text => text, text => element('span', '', text));
  reconcile(ladder, messages, m => `${m.time} ${m.user} ${m.name}`, createRung, (rung, message) => {
    const own = lanes.indexOf(message.user) + 1;
    rung.style.setProperty('--lane', own || lanes.length);
    const who = own ? '' : ` ${message.sent ? 'to' : 'from'} ${name(message.user)}`;
    setText(rung.querySelector('em'), who + (message.others ? ` and to ${message.others} more` : ''));
  });
  if (following) ladder.scrollTop = ladder.scrollHeight;
}
