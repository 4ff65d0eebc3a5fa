// Fill in correcting.html, for the masks that this rater finds poor or bad.

function showCorrecting(steps) {
  const labels = new Map();
  for (const { run, label } of steps) labels.set(run, (labels.get(run) ?? new Set()).add(label));
  const lines = (key) => [...new Set(steps.map((step) => step[key]))].filter(Boolean);
  const commands = {
    copy: lines('copy'),
    run: [...[...labels].map(([run, own]) => [run, ...own].join(' ')), data.groupCommand],
    train: lines('train'),
  };
  for (const [name, own] of Object.entries(commands)) byId(`correct-${name}`).textContent = own.join('\n');
  byId('correct-files').replaceChildren();
  for (const step of steps) {
    const row = byId('correct-files').insertRow();
    for (const path of [step.scan, step.mask]) row.insertCell().textContent = path;
  }
  byId('correct-copying').hidden = !commands.copy.length;
  byId('correct-training').hidden = !commands.train.length;
  byId('correct-options').hidden = steps.every((step) => step.knows_options);
  byId('correct').hidden = byId('to-correct').hidden = !steps.length;
  byId('to-correct-count').textContent = counted(steps.length, 'mask');
}
