// Uncompressed ZIP archives, as MRIQC's format has a file for each scan.

function crc32(bytes) {
  let crc = ~0;
  for (const byte of bytes) {
    crc ^= byte;
    for (let bit = 0; bit < 8; bit++) crc = (crc >>> 1) ^ (crc & 1 ? 0xedb88320 : 0);
  }
  return ~crc >>> 0;
}

const shorts = (...values) => values.flatMap((value) => [value & 255, (value >>> 8) & 255]);
const longs = (...values) => values.flatMap((value) => shorts(value, value >>> 16));
const ZIP_FILE = 0x04034b50;

function writeZip(files) {
  const [body, index] = [[], []];
  for (const [title, text] of files) {
    const [name, content] = [title, text].map((part) => [...new TextEncoder().encode(part)]);
    // Version, UTF-8 names, no compression, and the first time and date that the format has.
    const facts = [
      ...shorts(20, 0x800, 0, 0, 0x21),
      ...longs(crc32(content), content.length, content.length),
      ...shorts(name.length, 0),
    ];
    index.push(...longs(0x02014b50), ...shorts(20), ...facts, ...shorts(0, 0, 0), ...longs(0, body.length), ...name);
    for (const byte of [...longs(ZIP_FILE), ...facts, ...name, ...content]) body.push(byte);
  }
  const end = [...longs(0x06054b50), ...shorts(0, 0, files.length, files.length), ...longs(index.length, body.length), 0, 0];
  return new Uint8Array([...body, ...index, ...end]);
}

function readZip(bytes) {
  const [view, files] = [new DataView(bytes.buffer), []];
  for (let at = 0; at + 30 <= bytes.length && view.getUint32(at, true) === ZIP_FILE; ) {
    if (view.getUint16(at + 8, true)) throw new Error('is compressed. Unpack it, and import its files');
    const start = at + 30 + view.getUint16(at + 26, true) + view.getUint16(at + 28, true);
    at = start + view.getUint32(at + 18, true);
    if (at > start) files.push(bytes.slice(start, at));
  }
  return files;
}
