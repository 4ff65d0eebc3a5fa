// What the rating and ranking pages share: the rater, storage, keys, moving and downloads.
'use strict';

const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId('data').textContent);
const tidy = (text) => String(text ?? '').trim().replace(/\s+/g, ' ');
const counted = (count, noun) => `${count} ${noun}${count === 1 ? '' : 's'}`;
const raterName = () => tidy(byId('rater').value);
const unsaved = new Map();
let position = 0;

function say(text, kind = '') {
  const warning = unsaved.size ? 'This browser cannot store your work. Export it before you leave.' : '';
  Object.assign(byId('message'), {
    textContent: tidy(`${text} ${warning}`),
    className: `note ${warning ? 'fail' : kind}`,
    hidden: !text && !warning,
  });
}

// One entry for each answer, so that two open tabs do not overwrite each other's.
function load(...path) {
  const key = JSON.stringify(['bids-unet', ...path]);
  try {
    return unsaved.get(key) ?? JSON.parse(localStorage.getItem(key));
  } catch {
    return null;
  }
}

function store(value, ...path) {
  const key = JSON.stringify(['bids-unet', ...path]);
  try {
    localStorage.setItem(key, JSON.stringify(value));
    unsaved.delete(key);
  } catch {
    unsaved.set(key, value);
  }
}

function hasRater() {
  if (raterName()) return true;
  say('Enter your name first.', 'review');
  byId('rater').focus();
  return false;
}

function download(kind, extension, content) {
  const link = document.createElement('a');
  link.download = `${kind}-${raterName().replace(/[^\p{L}\p{N}]+/gu, '-')}.${extension}`;
  link.href = URL.createObjectURL(new Blob([content]));
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60000);
}

// `names` identify the items in the page's address, and `keys` map each key to its action.
function startTask({ names, show, isOpen, keys }) {
  function goTo(index) {
    position = Math.max(0, Math.min(names.length - 1, index));
    history.replaceState(null, '', `#${encodeURIComponent(names[position])}`);
    show();
  }

  function goToOpen() {
    const step = names.findIndex((_, ahead) => isOpen((position + 1 + ahead) % names.length));
    if (step < 0) say('Nothing is left to do. Export your work.');
    else goTo((position + 1 + step) % names.length);
  }

  function followAddress() {
    goTo(names.findIndex((name) => `#${encodeURIComponent(name)}` === location.hash));
  }

  const actions = {
    arrowleft: () => goTo(position - 1),
    arrowright: () => goTo(position + 1),
    n: goToOpen,
    o: () => byId('overlay').click(),
    e: () => byId('export').click(),
    ...keys,
  };
  document.addEventListener('keydown', (event) => {
    if (event.ctrlKey || event.metaKey || event.altKey || event.isComposing) return;
    const key = event.key.toLowerCase();
    if (event.target.type === 'text') {
      if (key === 'enter' || key === 'escape') event.target.blur();
    } else if (Object.hasOwn(actions, key)) {
      event.preventDefault();
      // A key that is held down must not grade scans that nobody saw.
      if (!event.repeat || key.startsWith('arrow')) actions[key]();
    }
  });
  byId('rater').value = load('rater') ?? '';
  byId('rater').addEventListener('change', () => {
    store(raterName(), 'rater');
    say('');
    show();
  });
  byId('overlay').addEventListener('change', show);
  window.addEventListener('hashchange', followAddress);
  window.addEventListener('storage', show);
  if (!raterName()) byId('rater').focus();
  followAddress();
  return goTo;
}
