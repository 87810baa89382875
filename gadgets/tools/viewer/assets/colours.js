// Turns true values into colours.

const NOT_FINITE = [255, 0, 255];
// Under this share of its range an overlay is clear, or noise would tint the whole picture.
const CLEAR_BELOW = 0.15;

function ramp(...stops) {
  return Array.from({ length: 256 }, (_, level) => {
    const position = (level / 255) * (stops.length - 1);
    const below = Math.min(Math.floor(position), stops.length - 2);
    const [from, to] = stops.slice(below);
    return from.map((part, i) => Math.round(part + (to[i] - part) * (position - below)));
  });
}

export const RAMPS = {
  grey: ramp([0, 0, 0], [255, 255, 255]),
  inverted: ramp([255, 255, 255], [0, 0, 0]),
  signed: ramp([190, 235, 255], [30, 120, 220], [0, 0, 0], [220, 90, 20], [255, 235, 170]),
  heat: ramp([120, 0, 40], [240, 40, 20], [255, 150, 0], [255, 250, 90]),
};

/** Paint a plane, and any `overlay` the more opaque the higher it is, on a canvas of its size. */
export function paint(canvas, { plane, levels, colours, overlay }) {
  const { width, height, values } = plane;
  Object.assign(canvas, { width, height });
  const picture = new ImageData(width, height);
  const pixels = picture.data;
  const gain = 255 / (levels.high - levels.low);
  for (let i = 0; i < values.length; i++) {
    const level = Math.round(Math.min(255, Math.max(0, (values[i] - levels.low) * gain)));
    const colour = (Number.isFinite(values[i]) && colours[level]) || NOT_FINITE;
    const strength = overlay ? Math.min(1, Math.max(0, overlay.values[i] / overlay.high)) || 0 : 0;
    const tint = RAMPS.heat[Math.round(255 * strength)];
    const cover = Math.min(0.85, Math.max(0, 1.5 * (strength - CLEAR_BELOW)));
    for (let part = 0; part < 3; part++) {
      pixels[4 * i + part] = colour[part] + cover * (tint[part] - colour[part]);
    }
    pixels[4 * i + 3] = 255;
  }
  canvas.getContext("2d").putImageData(picture, 0, 0);
}
