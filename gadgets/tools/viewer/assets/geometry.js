// Where pixels lie in the patient, in LPS millimetres, and how they are turned for the screen.

const LETTERS = ["RL", "AP", "FH"];
// The screen's right and down in a radiologist's sagittal, coronal and transverse views.
const VIEWS = [
  { name: "Sag", right: [0, 1, 0], down: [0, 0, -1] },
  { name: "Cor", right: [1, 0, 0], down: [0, 0, -1] },
  { name: "Tra", right: [1, 0, 0], down: [0, 1, 0] },
];
// A second letter is given from this tilt on: the sine of 15°.
const OBLIQUE = 0.26;

const dot = (a, b) => a[0] * b[0] + a[1] * b[1] + a[2] * b[2];
const unit = (vector) => vector.map((part) => part / (Math.hypot(...vector) || 1));
const byStrength = (vector) => [0, 1, 2].sort((a, b) => Math.abs(vector[b]) - Math.abs(vector[a]));

function normal(geometry) {
  const [a, b] = geometry.steps;
  return unit([a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]]);
}

function letters(vector) {
  const strong = byStrength(vector).filter((axis) => Math.abs(vector[axis]) > OBLIQUE);
  return strong.slice(0, 2).map((axis) => LETTERS[axis][+(vector[axis] > 0)]).join("");
}

/** A voxel's sides along x, y and z. */
export function spacing(geometry) {
  return geometry.steps.map((step) => Math.hypot(...step) || 1);
}

/** The quarter turns and flips `[a, b, c, d]` that take the pixels' x and y to the screen's. */
export function turning(geometry, upright) {
  if (!upright || !geometry.oriented) return [1, 0, 0, 1];
  const { right, down } = VIEWS[byStrength(normal(geometry))[0]];
  const [x, y] = geometry.steps.map(unit);
  const [a, b, c, d] = [dot(x, right), dot(x, down), dot(y, right), dot(y, down)];
  const sign = (value) => (value < 0 ? -1 : 1);
  const swapped = Math.abs(b) + Math.abs(c) > Math.abs(a) + Math.abs(d);
  return swapped ? [0, sign(b), sign(c), 0] : [sign(a), 0, 0, sign(d)];
}

/** The patient's directions at the screen's edges. */
export function edges(geometry, [a, b, c, d]) {
  if (!geometry?.oriented) return { top: "", bottom: "", left: "", right: "" };
  const [x, y] = geometry.steps.map(unit);
  const towards = (p, q) => letters(x.map((part, axis) => p * part + q * y[axis]));
  return { right: towards(a, c), left: towards(-a, -c), bottom: towards(b, d), top: towards(-b, -d) };
}

function place(geometry, voxel) {
  return geometry.origin.map((start, axis) => start + dot(voxel, geometry.steps.map((step) => step[axis])));
}

function coordinate(point, axis) {
  return `${LETTERS[axis][+(point[axis] > -0.05)]} ${Math.abs(point[axis]).toFixed(1)}`;
}

/** Such as `L 12.0  A 3.5  H 20.0 mm`. */
export function voxelPlace(geometry, voxel) {
  if (!(geometry.oriented && geometry.measured)) return "";
  const point = place(geometry, voxel);
  return `${[0, 1, 2].map((axis) => coordinate(point, axis)).join("  ")} mm`;
}

/** Such as `Tra  H 20.0`: the plane's kind, and where the voxel in its middle lies. */
export function planePlace(geometry, middle) {
  if (!geometry.oriented) return "";
  const axis = byStrength(normal(geometry))[0];
  return `${VIEWS[axis].name}  ${coordinate(place(geometry, middle), axis)}`;
}
