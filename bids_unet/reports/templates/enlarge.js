// Show one slice of a mosaic as large as the window allows.

const viewer = document.getElementById('enlarged');
let enlarged = null;

// `text` has each slice's left,top,width,height, in the picture's own pixels.
const slicesIn = (text) => text.split(' ').map((slice) => slice.split(',').map(Number));

function drawEnlarged() {
  const { title, layers, slices, index, showsOverlay } = enlarged;
  const [canvas, [, , width, height]] = [viewer.querySelector('canvas'), slices[index]];
  const scale = Math.min((0.9 * innerWidth) / width, (0.8 * innerHeight) / height);
  Object.assign(canvas, { width: Math.round(scale * width), height: Math.round(scale * height) });
  const context = Object.assign(canvas.getContext('2d'), { imageSmoothingQuality: 'high' });
  for (const layer of layers.slice(0, showsOverlay ? 2 : 1)) {
    context.drawImage(layer, ...slices[index], 0, 0, canvas.width, canvas.height);
  }
  viewer.querySelector('strong').textContent = `${title}: ${index + 1} of ${slices.length}`;
  viewer.querySelector('[data-key=o]').hidden = layers.length < 2;
}

// `layers` are the picture and any overlay. Without a `point` in them, the middle slice is shown.
function enlarge({ title, layers, slices, point, showsOverlay }) {
  const holds = ([left, top, width, height]) =>
    point[0] >= left && point[0] < left + width && point[1] >= top && point[1] < top + height;
  const index = point ? slices.findIndex(holds) : Math.floor(slices.length / 2);
  if (index < 0) return;
  enlarged = { title, layers, slices, index, showsOverlay };
  drawEnlarged();
  viewer.showModal();
  viewer.querySelector('[data-key=escape]').focus();
}

// Where a click fell in a picture that is scaled to fit its element, and centred there.
function pointOf(event, image) {
  const box = image.getBoundingClientRect();
  const scale = Math.min(box.width / image.naturalWidth, box.height / image.naturalHeight);
  return [
    (event.clientX - box.left - box.width / 2) / scale + image.naturalWidth / 2,
    (event.clientY - box.top - box.height / 2) / scale + image.naturalHeight / 2,
  ];
}

function steerEnlarged(key) {
  const { index, slices } = enlarged;
  const step = { arrowleft: -1, arrowright: 1 }[key];
  if (step) enlarged.index = (index + step + slices.length) % slices.length;
  else if (key === 'o') enlarged.showsOverlay = !enlarged.showsOverlay;
  else if (key === 'escape') viewer.close();
  drawEnlarged();
}

// The page behind must not take these keys, or a hidden scan could be graded.
window.addEventListener(
  'keydown',
  (event) => {
    if (!viewer.open) return;
    event.stopPropagation();
    if (!(event.ctrlKey || event.metaKey || event.altKey)) steerEnlarged(event.key.toLowerCase());
  },
  true,
);
viewer.addEventListener('click', ({ target }) => {
  const key = target === viewer ? 'escape' : target.closest('[data-key]')?.dataset.key;
  steerEnlarged(target.matches('canvas') ? 'o' : key);
});
window.addEventListener('resize', () => viewer.open && drawEnlarged());

for (const figure of document.querySelectorAll('[data-slices]')) {
  const [image, toggle] = [figure.querySelector('img'), figure.parentNode.querySelector('input')];
  const open = (point) =>
    image.naturalWidth &&
    enlarge({
      title: figure.parentNode.querySelector('h3').textContent,
      layers: [document.getElementById(figure.dataset.under), image].filter(Boolean),
      slices: slicesIn(figure.dataset.slices),
      point,
      showsOverlay: toggle?.checked,
    });
  // A click that came from the keyboard has no place.
  figure.addEventListener('click', (event) => open(event.detail ? pointOf(event, image) : null));
}
