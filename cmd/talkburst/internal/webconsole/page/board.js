// The board: a tile for each group and each other call, in an order that activity does not change.

import {patchChosen, reload} from './actions.js';
import {byId, reconcile, setAttribute, setText, show} from './dom.js';
import {byName, callName, name} from './format.js';
import {changed, matches, state} from './state.js';
import {createTile, updateTile} from './tile.js';

const board = byId('board');
let room = {width: 0, height: 0};

// An entry's floor is the call that says who talks in it, which during a patch is the temporary group's.
function entries() {
  const groups = new Map([...state.groups].map(([key, group]) => [key, {key, group, title: name(key)}]));
  const others = [];
  for (const call of state.calls.values()) {
    const entry = groups.get(call.group);
    if (entry && !entry.call) entry.call = call;
    else others.push({key: call.id, call, title: callName(call)});
  }
  const all = [...[...groups.values()].sort((a, b) => byName(a.title, b.title)), ...others];
  for (const entry of all) entry.floor = groups.get(entry.call?.patched_into)?.call ?? entry.call;
  return all;
}

function wanted({title, group, call, floor}) {
  const only = byId('show').value;
  if ((only === 'calls' && !call) || (only === 'talking' && !floor?.talkers.length)) return false;
  if (!state.filter) return true;
  const places = floor ? [...floor.talkers, ...floor.queue] : [];
  return matches(title, group?.id, call?.patched_into, ...group?.constituents ?? [], ...places.flatMap(place => [place.user, place.alias]));
}

// densityFor picks the largest tiles that fit. The sizes are those of board.css in rem, with the gap.
function densityFor(count) {
  const fitting = (width, height) => Math.floor(room.width / width) * Math.floor(room.height / height);
  if (count <= fitting(18.8, 13.4)) return 'large';
  return count <= Math.max(24, fitting(14.5, 8.5)) ? 'medium' : 'dense';
}

new ResizeObserver(([{contentRect}]) => {
  const rem = parseFloat(getComputedStyle(document.documentElement).fontSize);
  room = {width: contentRect.width / rem, height: contentRect.height / rem - 2.4}; // less the tools
  changed();
}).observe(byId('groups'));

export function drawBoard() {
  const all = entries();
  const shown = all.filter(wanted);
  // Talkers and private calls come and go all the time, and the tiles must not change their size with them.
  const counted = byId('show').value === 'talking' && !state.filter ? all : shown;
  const density = densityFor(Math.max(counted.filter(entry => entry.group).length, counted.length - 4));
  setAttribute(board, 'data-density', density);
  reconcile(board, shown, entry => entry.key, createTile, (tile, entry) => updateTile(tile, entry, density));
  setText(byId('shown'), shown.length === all.length ? '' : `${shown.length} of ${all.length}`);
  show(byId('empty'), state.polled && !shown.length);
  setText(byId('empty'), all.length ? 'Nothing matches.' : 'The server has no groups and no calls.');
  const chosen = state.chosen.size;
  setText(byId('patch'), chosen > 1 ? `Patch ${chosen} groups` : 'Patch groups');
  byId('patch').disabled = chosen < 2;
  show(byId('unchoose'), chosen);
}

board.onkeydown = event => {
  const columns = getComputedStyle(board).gridTemplateColumns.split(' ').length;
  const step = {ArrowLeft: -1, ArrowRight: 1, ArrowUp: -columns, ArrowDown: columns}[event.key];
  if (!step || event.altKey) return;
  event.preventDefault();
  const tiles = [...board.children];
  tiles[tiles.indexOf(event.target.closest('.tile')) + step]?.querySelector('.name').focus();
};

byId('filter').oninput = event => {
  state.filter = event.target.value.trim().toLowerCase();
  changed();
};
byId('show').onchange = changed;
byId('patch').onclick = patchChosen;
byId('reload').onclick = reload;
byId('unchoose').onclick = () => {
  state.chosen.clear();
  changed();
};
