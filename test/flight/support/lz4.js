/** A plain LZ4 frame writer for tests. test/interop checks the decoder against the real one. */

function lengthBytes(length) {
  if (length < 15) return [];
  return [...Array(Math.floor((length - 15) / 255)).fill(255), (length - 15) % 255];
}

function sequence(literals, distance, matchLength) {
  const extra = distance ? matchLength - 4 : 0;
  const token = (Math.min(literals.length, 15) << 4) | Math.min(extra, 15);
  const match = distance ? [distance & 255, distance >> 8, ...lengthBytes(extra)] : [];
  return Buffer.concat([
    Buffer.from([token, ...lengthBytes(literals.length)]),
    literals,
    Buffer.from(match),
  ]);
}

function compressBlock(bytes) {
  const seen = new Map();
  const sequences = [];
  let anchor = 0;
  for (let position = 0; position + 12 < bytes.length;) {
    const word = bytes.readUInt32LE(position);
    const earlier = seen.get(word);
    seen.set(word, position);
    if (earlier === undefined || position - earlier > 65_535) {
      position++;
      continue;
    }
    let length = 4;
    while (
      position + length < bytes.length - 5 &&
      bytes[earlier + length] === bytes[position + length]
    )
      length++;
    sequences.push(sequence(bytes.subarray(anchor, position), position - earlier, length));
    anchor = position += length;
  }
  return Buffer.concat([...sequences, sequence(bytes.subarray(anchor))]);
}

export function word(value) {
  return Buffer.from(Uint32Array.of(value).buffer);
}

/** `parts` are what follows the frame's flags, up to its end. */
export function lz4Frame(flags, ...parts) {
  return Buffer.concat([
    word(0x184d2204),
    Buffer.from([flags]),
    ...parts.map((part) => Buffer.from(part)),
  ]);
}

export function compressLz4(bytes) {
  const block = compressBlock(bytes);
  return lz4Frame(0x60, [0x70, 0x73], word(block.length), block, word(0));
}
