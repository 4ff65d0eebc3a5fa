// The rating page.

const items = data.items;
const isConsensus = () => raterName().toLowerCase() === data.consensus;
const isDisputed = (item) => new Set(item.grades.map(([, grade]) => grade)).size > 1;
// The mask's digest is part of the place, so a scan that was segmented again is unrated again.
const placeOf = (item, rater = raterName()) => ['rating', rater.toLowerCase(), item.scan, item.mask];
const ratingOf = (item) => load(...placeOf(item));
const isOpen = (index) => !ratingOf(items[index])?.grade && (!isConsensus() || isDisputed(items[index]));
const rated = () => items.map((item) => [item, ratingOf(item)]).filter(([, rating]) => rating);
let shown = { item: null, since: 0 };

function change(fields) {
  const earlier = ratingOf(items[position]) ?? { grade: null, comment: '', seconds: 0 };
  const seconds = Math.round(10 * earlier.seconds + (Date.now() - shown.since) / 100) / 10;
  shown.since = Date.now();
  store({ ...earlier, ...fields, seconds, time: new Date().toISOString() }, ...placeOf(items[position]));
  say('');
}

function grade(word) {
  if (!hasRater()) return;
  if ([byId('plain'), byId('outline')].some(isBroken)) return sayBroken();
  change({ grade: word });
  const next = items.findIndex((item, index) => index > position && (!isConsensus() || isDisputed(item)));
  goTo(word && next >= 0 ? next : position);
  if (!items.some((_, index) => isOpen(index))) say('Nothing is left to rate. Export your ratings.');
}

const isBroken = (image) => !image.hidden && image.complete && !image.naturalWidth;
const sayBroken = () => say("This scan's figure is missing. Keep this page in the output folder.", 'fail');

function showPictures({ pictures }) {
  const outline = (byId('tissues').checked && pictures.tissues) || pictures.mask;
  // Records of format 1 have their outlines drawn into the scan.
  byId('plain').src = pictures.scan ?? outline;
  byId('outline').src = outline;
  byId('outline').hidden = !pictures.scan || !byId('overlay').checked;
  for (const address of Object.values(items[position + 1]?.pictures ?? {})) new Image().src = address;
}

function enlargeShown(point) {
  const [{ source, slices }, layers] = [items[position], [byId('plain'), byId('outline')]];
  if (!slices || !layers.every((image) => image.complete && image.naturalWidth)) return;
  enlarge({ title: source, layers, slices: slicesIn(slices), point, showsOverlay: byId('overlay').checked });
}

// Those who settle disagreements also see the masks on which all raters agreed.
function needsCorrecting(item) {
  const agreed = isConsensus() && !isDisputed(item) ? item.grades[0]?.[1] : null;
  return item.steps && data.toCorrect.includes(ratingOf(item)?.grade ?? agreed);
}

function show() {
  const item = items[position];
  const rating = ratingOf(item);
  if (shown.item !== item) shown = { item, since: Date.now() };
  showPictures(item);
  byId('position').textContent = `${position + 1} of ${items.length}:`;
  Object.assign(byId('scan'), { textContent: item.source, href: item.link });
  Object.assign(byId('status'), { textContent: item.status, className: `status ${item.status}` });
  byId('stage').classList.toggle('enlarges', Boolean(item.slices));
  const notes = [...(item.isSupplied ? ['This mask was supplied.'] : []), ...item.reasons];
  byId('reasons').replaceChildren(
    ...notes.map((text) => Object.assign(document.createElement('li'), { textContent: text })),
  );
  // Raters grade alone, so they see one another's grades only when they settle.
  byId('others').hidden = !isConsensus() || !item.grades.length;
  byId('others').textContent = isConsensus() ? item.grades.map((pair) => pair.join(': ')).join(', ') : '';
  byId('comment').value = rating?.comment ?? '';
  for (const button of document.querySelectorAll('[data-grade]')) {
    button.setAttribute('aria-pressed', button.dataset.grade === rating?.grade);
  }
  const grades = items.map((one) => ratingOf(one)?.grade);
  items.forEach((one, index) => {
    const [option, text] = [byId('list').options[index], `${grades[index] ?? '·'} ${one.scan}`];
    if (option.text !== text) option.text = text;
  });
  byId('list').selectedIndex = position;
  byId('progress').textContent = `${grades.filter(Boolean).length} of ${items.length} rated`;
  showCorrecting(items.filter(needsCorrecting).map((one) => one.steps));
}

async function importFiles(files) {
  const byName = new Map(items.flatMap((item) => [item.source, item.scan].map((name) => [plainName(name), item])));
  const [problems, raters] = [[], new Set()];
  let [taken, older, foreign] = [0, 0, 0];
  for (const file of files) {
    try {
      for (const entry of ratingsIn(new Uint8Array(await file.arrayBuffer()))) {
        const item = byName.get(plainName(entry.scan));
        const rater = tidy(entry.rater) || raterName();
        if (!rater) throw new Error('names no rater. Enter your name, and import it again');
        // A rating that names no mask may be of the one that a supplied mask replaced.
        if (!item || ((entry.mask || item.isSupplied) && tidy(entry.mask).toLowerCase() !== item.mask)) {
          foreign += 1;
          continue;
        }
        const earlier = load(...placeOf(item, rater));
        if (earlier && Date.parse(earlier.time) > (Date.parse(entry.time) || 0)) {
          older += 1;
          continue;
        }
        const rating = { grade: entry.grade, comment: tidy(entry.comment), seconds: Number(entry.seconds) || 0 };
        store({ ...rating, time: entry.time ?? null }, ...placeOf(item, rater));
        raters.add(rater);
        taken += 1;
      }
    } catch (error) {
      problems.push(`${file.name}: ${error.message}.`);
    }
  }
  if (!raterName() && raters.size === 1) store((byId('rater').value = [...raters][0]), 'rater');
  show();
  const notes = [
    `Imported ${counted(taken, 'rating')}${raters.size ? ` by ${[...raters].join(', ')}` : ''}.`,
    older ? `Left out as older than those here: ${older}.` : '',
    foreign ? `Left out as of other scans or masks: ${foreign}.` : '',
  ];
  say([...problems, ...notes].join(' '), problems.length ? 'fail' : '');
}

function setUp() {
  byId('list').append(...items.map(() => new Option()));
  byId('list').addEventListener('change', (event) => goTo(event.target.selectedIndex));
  byId('tissues').addEventListener('change', show);
  byId('plain').addEventListener('error', sayBroken);
  byId('comment').addEventListener('input', (event) => hasRater() && change({ comment: event.target.value }));
  for (const button of document.querySelectorAll('[data-grade]')) {
    button.addEventListener('click', () => grade(button.dataset.grade));
  }
  byId('export').addEventListener('click', () => hasRater() && download('ratings', 'json', asOwnFile(rated())));
  byId('export-mriqc').addEventListener('click', () => {
    const graded = rated().filter(([, rating]) => rating.grade);
    if (hasRater()) download('mriqc', 'zip', writeZip(asMriqcFiles(graded)));
  });
  byId('stage').addEventListener('click', (event) => enlargeShown(pointOf(event, byId('plain'))));
  byId('show-correct').addEventListener('click', () => byId('correct').scrollIntoView());
  byId('import').addEventListener('click', () => byId('files').click());
  byId('files').addEventListener('change', async (event) => {
    await importFiles([...event.target.files]);
    event.target.value = '';
  });
  const keys = {
    ...Object.fromEntries(GRADES.map((word) => [word[0], () => grade(word)])),
    x: () => grade(null),
    c: () => hasRater() && byId('comment').focus(),
    t: () => byId('tissues').click(),
    z: () => enlargeShown(null),
    k: () => byId('show-correct').click(),
    i: () => byId('import').click(),
    m: () => byId('export-mriqc').click(),
  };
  return startTask({ names: items.map((item) => item.scan), show, isOpen, keys });
}

const goTo = items.length ? setUp() : say('No scan has a mask to rate.', 'review');
