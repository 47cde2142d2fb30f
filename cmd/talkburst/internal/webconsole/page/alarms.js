// The strip of emergencies, imminent perils and alerts. No filter or scrolling hides it.

import {openCall} from './call.js';
import {byId, element, reconcile, setAttribute, setText} from './dom.js';
import {byName, callName, name, plural, urgencies} from './format.js';
import {state} from './state.js';

const levels = {
  emergency: {rank: 0, sign: '▲', label: urgencies.emergency, counted: ['emergency', 'emergencies']},
  alert: {rank: 1, sign: '◉', label: 'Alert', counted: ['alert']},
  imminent_peril: {rank: 2, sign: '◆', label: urgencies.imminent_peril, counted: ['imminent peril']},
};

function collect() {
  const alarms = new Map();
  const add = alarm => alarms.set(alarm.key, alarm);
  for (const group of state.groups.values()) {
    const common = {where: name(group.id), call: state.calls.has(group.call) ? group.call : undefined};
    if (group.urgency in urgencies) add({...common, key: group.id, level: group.urgency, user: group.declared_by});
    for (const alert of group.alerts ?? []) add({...common, ...alert, key: `${group.id} ${alert.user}`, level: 'alert'});
  }
  for (const call of state.calls.values()) {
    const key = call.group ?? call.id;
    // A patch spreads an emergency to all its calls. It is listed once, under the group that declared it.
    const spread = call.patched_into || call.constituents?.some(id => alarms.get(id)?.level === call.urgency);
    if (call.urgency in urgencies && !spread && alarms.get(key)?.level !== call.urgency) {
      add({key: `${key} call`, level: call.urgency, where: callName(call), user: call.declared_by, call: call.id});
    }
  }
  return [...alarms.values()].sort((a, b) => levels[a.level].rank - levels[b.level].rank || byName(a.key, b.key));
}

const create = () => element('li', '', element('button', 'alarm', element('b'), element('strong'), element('span')));

function update(item, alarm) {
  const button = item.firstChild;
  const [label, where, who] = button.children;
  const position = alarm.latitude === undefined ? '' : `at ${alarm.latitude.toFixed(4)}, ${(alarm.longitude ?? 0).toFixed(4)}`;
  setAttribute(button, 'data-level', alarm.level);
  setAttribute(button, 'aria-disabled', !alarm.call);
  setText(label, `${levels[alarm.level].sign} ${levels[alarm.level].label}`);
  setText(where, alarm.where);
  setText(who, [name(alarm.user), position, alarm.call ? '' : '(no call)'].filter(Boolean).join(' '));
  button.onclick = () => alarm.call && openCall(alarm.call);
}

export function drawAlarms() {
  const alarms = collect();
  const summary = Object.entries(levels)
    .map(([level, {counted}]) => [alarms.filter(alarm => alarm.level === level).length, ...counted])
    .filter(([count]) => count).map(counted => plural(...counted)).join(', ');
  const live = state.link === 'live';
  setAttribute(byId('alarms'), 'data-level', alarms[0]?.level);
  setAttribute(byId('alarms'), 'data-many', alarms.length > 3);
  setText(byId('alarm-summary'), live ? summary || '✓ No emergencies or alerts' : summary ? `Last known: ${summary}` : 'Emergencies and alerts are unknown');
  reconcile(byId('alarm-list'), alarms, alarm => alarm.key, create, update);
  const title = [state.link === 'lost' && 'NO CONNECTION', summary && `▲ ${summary}`, 'Talkburst'].filter(Boolean).join(' · ');
  if (document.title !== title) document.title = title;
}
