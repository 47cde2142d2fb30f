// One tile of the board: who talks, who waits, and the bursts of the last minute.

import {patchGroup, split} from './actions.js';
import {openCall} from './call.js';
import {byId, element, reconcile, setAttribute, setText, show} from './dom.js';
import {elapsed, kinds, name, names, plural, urgencies} from './format.js';
import {changed, historySpan, now, state} from './state.js';

const queueShown = {large: 2, medium: 1, dense: 0};
const partNames = ['name', 'badge', 'choose', 'talker', 'timer', 'note', 'queue', 'history', 'facts', 'age', 'join'];

export function createTile({key}) {
  const tile = byId('tile').content.firstElementChild.cloneNode(true);
  tile.dataset.key = key;
  tile.parts = Object.fromEntries(partNames.map(part => [part, tile.querySelector(`.${part}`)]));
  tile.onclick = ({target}) => {
    const {call, group} = tile.entry;
    if (target === tile.parts.choose) state.chosen[target.checked ? 'add' : 'delete'](key);
    else if (target === tile.parts.join) call ? split(key) : patchGroup(group);
    else if (call) openCall(call.id);
    changed();
  };
  return tile;
}

const since = time => time ? elapsed(now() - Date.parse(time)) : '';

function phaseOf(floor) {
  if (!floor) return 'off';
  if (floor.talkers.length) return floor.talkers.every(talker => talker.revoked) ? 'revoked' : 'talking';
  return floor.state === 'starting' ? 'starting' : 'idle';
}

function noteOf({key, floor}) {
  const talker = floor?.talkers.at(-1);
  if (talker) return [talker.revoked && 'Told to stop', talker.alias && name(talker.alias), talker.priority > 1 && `priority ${talker.priority}`].filter(Boolean).join(' · ');
  const last = state.bursts.get(floor?.group ?? key)?.at(-1);
  return last ? `Last: ${name(last.user)}, ${elapsed(now() - last.end)} ago` : '';
}

function factsOf({group, call}) {
  if (call?.patched_into) return `⇄ Patched into ${name(call.patched_into)}`;
  if (group?.constituents) return `⇄ ${names(group.constituents)}`;
  if (!call) return plural(group.member_count, 'member');
  return `${call.participant_count}${group ? ` of ${group.member_count}` : ''} in call`;
}

function drawQueue(list, queue, density) {
  const count = queueShown[density];
  const chips = queue.slice(0, count).map((place, i) => ({key: place.user, text: `${i + 1}. ${name(place.user)}`}));
  if (queue.length > count) chips.push({key: '', text: `+${queue.length - count}`});
  reconcile(list, chips, chip => chip.key, chip => element('li', chip.key ? '' : 'more'), (item, chip) => setText(item, chip.text));
  setAttribute(list, 'title', queue.length > 0 && `Queued: ${names(queue.map(place => place.user))}`);
}

function drawHistory(strip, {key, floor}) {
  const end = now();
  const running = (floor?.talkers ?? []).filter(talker => talker.since).map(talker => ({...talker, start: Date.parse(talker.since), end, running: true}));
  const bursts = [...state.bursts.get(floor?.group ?? key) ?? [], ...running];
  const percent = ms => `${(100 * ms / historySpan).toFixed(2)}%`;
  reconcile(strip, bursts, burst => burst.running ? burst.user : burst.end, () => element('i'), (bar, burst) => {
    setAttribute(bar, 'data-level', burst.urgency in urgencies && burst.urgency);
    setAttribute(bar, 'data-running', burst.running);
    bar.style.right = percent(end - burst.end);
    bar.style.width = percent(Math.max(0, burst.end - burst.start));
  });
}

export function updateTile(tile, entry, density) {
  const {key, title, group, call, floor} = tile.entry = entry;
  const {parts} = tile;
  const phase = phaseOf(floor);
  const urgent = urgency => (call?.urgency === urgency || group?.urgency === urgency) && urgency;
  const level = urgent('emergency') || (group?.alerts?.length > 0 && 'alert') || urgent('imminent_peril');
  setAttribute(tile, 'data-phase', phase);
  setAttribute(tile, 'data-level', level);
  setAttribute(tile, 'data-open', Boolean(call) && call.id === state.open?.id);
  setText(parts.name, title);
  setAttribute(parts.name, 'title', group?.id ?? title);
  setAttribute(parts.name, 'aria-disabled', !call);
  const kind = group?.constituents ? 'Patch' : kinds[(call ?? group).kind] ?? '';
  const warning = {emergency: '▲ Emergency', alert: '◉ Alert', imminent_peril: '◆ Peril'}[level];
  setText(parts.badge, (density === 'large' ? warning : warning?.[0]) ?? (kind === kinds.prearranged ? '' : kind));
  show(parts.choose, group && !group.constituents);
  setAttribute(parts.choose, 'aria-label', `Choose ${title} for a patch`);
  parts.choose.checked = state.chosen.has(key);
  setText(parts.talker, {off: 'No call', starting: 'Calling', idle: 'Idle'}[phase] ?? names(floor.talkers.map(talker => talker.user).reverse()));
  setText(parts.timer, since(floor?.talkers.at(-1)?.since));
  drawQueue(parts.queue, floor?.queue ?? [], density);
  show(parts.join, group?.constituents);
  setText(parts.join, call ? 'Split' : 'Patch');
  if (density === 'dense') return;
  setText(parts.note, noteOf(entry));
  drawHistory(parts.history, entry);
  setText(parts.facts, factsOf(entry));
  setText(parts.age, since(call?.started));
}
