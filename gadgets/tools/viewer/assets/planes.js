// Unpacks a plane when it is first shown, as packing.py packed it.

const PIXEL_TYPES = {
  uint16: [Uint16Array, Uint16Array],
  int16: [Uint16Array, Int16Array],
  float32: [Uint32Array, Float32Array],
};
const MOST_CACHED_PIXELS = 32e6;

async function inflate(base64) {
  const text = atob(base64);
  const packed = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) packed[i] = text.charCodeAt(i);
  const stream = new Response(packed).body.pipeThrough(new DecompressionStream("deflate"));
  return new Uint8Array(await new Response(stream).arrayBuffer());
}

function storedPixels(bytes, type) {
  const [Bits, Pixels] = PIXEL_TYPES[type];
  const count = bytes.length / Bits.BYTES_PER_ELEMENT;
  const bits = new Bits(count);
  for (let i = 0, sum = 0; i < count; i++) {
    for (let byte = 0; byte < Bits.BYTES_PER_ELEMENT; byte++) {
      sum = (sum + (bytes[byte * count + i] << (8 * byte))) | 0;
    }
    bits[i] = sum;
  }
  return new Pixels(bits.buffer);
}

export class Planes {
  #cache = new Map();

  constructor(binning) {
    this.binning = binning;
  }

  /** `{width, height, values}` with the true values, or null if the layer has no such plane. */
  async get(layer, channel, partition) {
    if (!layer) return null;
    const [channels, depth, height, width] = layer.shape;
    if (channel >= channels || partition >= depth) return null;
    const id = layer.plane + channel * depth + partition;
    const plane = this.#cache.get(id) ?? this.#unpack(id, layer, width, height);
    this.#cache.delete(id);
    this.#cache.set(id, plane);
    for (const oldest of this.#cache.keys()) {
      if (this.#cache.size <= Math.max(8, MOST_CACHED_PIXELS / (width * height))) break;
      this.#cache.delete(oldest);
    }
    return plane;
  }

  async #unpack(id, layer, width, height) {
    const bytes = await inflate(document.getElementById(`plane-${id}`).textContent);
    const stored = storedPixels(bytes, layer.type);
    const [slope, intercept] = layer.scale;
    const side = this.binning;
    const values = new Float64Array(width * height);
    for (let y = 0, i = 0; y < height; y++) {
      const row = Math.floor(y / side) * Math.ceil(width / side);
      for (let x = 0; x < width; x++) values[i++] = stored[row + ((x / side) | 0)] * slope + intercept;
    }
    return { width, height, values };
  }
}
