// The page of a blind comparison. It knows letters and numbers only.

const rows = [...document.querySelectorAll('.option')];
const names = Array.from({ length: data.scans }, (_, index) => String(index + 1));
const placeOf = (index) => ['ranking', data.comparison, raterName().toLowerCase(), index + 1];
const ranksOf = (index) => load(...placeOf(index))?.ranks ?? rows.map(() => null);
const isOpen = (index) => !ranksOf(index).some(Boolean);
let cursor = { position: 0, row: 0 };

function setRanks(ranks) {
  if (hasRater()) {
    store({ item: position + 1, ranks, time: new Date().toISOString() }, ...placeOf(position));
    say(names.some((_, index) => isOpen(index)) ? '' : 'Every scan is ranked. Export your rankings.');
  }
  show();
}

function setRank(row, rank) {
  cursor.row = raterName() ? (row + 1) % rows.length : 0;
  setRanks(ranksOf(position).map((old, index) => (index === row ? rank || null : old)));
}

function show() {
  if (cursor.position !== position) cursor = { position, row: 0 };
  const done = names.filter((_, index) => !isOpen(index)).length;
  byId('position').textContent = `Scan ${position + 1} of ${names.length} (${done} ranked)`;
  rows.forEach((row, index) => {
    row.querySelector('.plain').src = `images/${position + 1}.jpg`;
    row.querySelector('.overlay').src = `images/${position + 1}${data.letters[index]}.png`;
    row.querySelector('.overlay').hidden = !byId('overlay').checked;
    row.querySelector('select').value = ranksOf(position)[index] ?? '';
    row.classList.toggle('next', index === cursor.row);
  });
}

rows.forEach((row, index) => {
  row.querySelector('select').addEventListener('change', (event) => setRank(index, Number(event.target.value)));
  row.querySelector('.plain').addEventListener('error', () => say('Keep the images folder beside this page.', 'fail'));
});
byId('previous').addEventListener('click', () => goTo(position - 1));
byId('next').addEventListener('click', () => goTo(position + 1));
byId('export').addEventListener('click', () => {
  const header = { format: 'bids-unet rankings', format_version: data.formatVersion, comparison: data.comparison };
  const rankings = names.map((_, index) => load(...placeOf(index))).filter(Boolean);
  if (hasRater()) download('rankings', 'json', JSON.stringify({ ...header, rater: raterName(), rankings }, null, 2));
});

const keys = {
  x: () => {
    cursor.row = 0;
    setRanks(rows.map(() => null));
  },
};
for (let rank = 0; rank <= rows.length; rank++) keys[rank] = () => setRank(cursor.row, rank);
const goTo = startTask({ names, show, isOpen, keys });
