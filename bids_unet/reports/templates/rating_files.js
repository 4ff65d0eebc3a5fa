// Ratings as files: our own format, and MRIQC's.

const GRADES = ['good', 'fair', 'poor', 'bad'];

const plainName = (name) => tidy(name).toLowerCase().replace(/^.*\/|\.(nii(\.gz)?|html|json)$/g, '');

function asOwnFile(rated) {
  const ratings = rated.map(([{ scan, mask }, rating]) => ({ scan, mask, ...rating }));
  const header = { format: 'bids-unet ratings', format_version: data.formatVersion };
  return JSON.stringify({ ...header, dataset: data.dataset, rater: raterName(), ratings }, null, 2);
}

function asMriqcFiles(rated) {
  return rated.map(([item, rating]) => {
    const content = {
      dataset: data.dataset,
      subject: item.source,
      rating: String(GRADES.length - GRADES.indexOf(rating.grade)),
      artifacts: [],
      time_sec: rating.seconds,
      confidence: null,
      comments: rating.comment,
      rater: raterName(),
      mask: item.mask,
      time: rating.time,
    };
    return [`${item.source.replace(/\.nii(\.gz)?$/, '')}.json`, JSON.stringify(content, null, 2)];
  });
}

function parseJson(bytes) {
  const encoding = { 0xff: 'utf-16le', 0xfe: 'utf-16be' }[bytes[0]] ?? 'utf-8';
  const lowerKeys = (_, value) =>
    value?.constructor === Object
      ? Object.fromEntries(Object.entries(value).map(([key, part]) => [tidy(key).toLowerCase(), part]))
      : value;
  try {
    return JSON.parse(new TextDecoder(encoding).decode(bytes), lowerKeys);
  } catch {
    throw new Error('is not valid JSON. Export it again');
  }
}

function fromMriqc(entry) {
  const score = Number(entry?.rating);
  if (!entry?.subject || !(score >= 1 && score <= GRADES.length)) {
    throw new Error("holds neither our ratings nor MRIQC's");
  }
  const grade = GRADES.at(-Math.round(score));
  return { ...entry, scan: entry.subject, grade, comment: entry.comments, seconds: entry.time_sec };
}

function ratingsIn(bytes) {
  if (bytes[0] === 0x50 && bytes[1] === 0x4b) return readZip(bytes).flatMap(ratingsIn);
  const content = parseJson(bytes);
  if (!Array.isArray(content?.ratings)) return [content].flat().map(fromMriqc);
  if (!(content.format_version <= data.formatVersion)) {
    throw new Error('has a format_version that this page does not know. Upgrade bids-unet');
  }
  return content.ratings.map((entry) => {
    const grade = tidy(entry?.grade).toLowerCase().replace('n/a', '') || null;
    if (grade && !GRADES.includes(grade)) throw new Error(`has the unknown grade "${grade}"`);
    return { rater: content.rater, ...entry, grade };
  });
}
