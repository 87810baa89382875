// The panes side by side, all at the same plane, zoom and pan.

import { RAMPS } from "./colours.js";
import { capital, fill, number, percent } from "./dom.js";
import { planePlace, spacing, turning, voxelPlace } from "./geometry.js";
import { listenToPointer } from "./gestures.js";
import { loadLayer } from "./layers.js";
import { Pane } from "./pane.js";
import { mainLayer } from "./position.js";

const PATIENT_IN_CORNER = ["patientName", "patientID", "patientBirthdate", "studyDate"];

/** The painter of the panes and of the readout under them. */
export function mountStage(viewer) {
  const stage = document.getElementById("panes");
  let panes = [];
  new ResizeObserver(() => viewer.refresh()).observe(stage);

  return async () => {
    const wanted = viewer.layerNames.filter((name) => viewer.shown.has(name));
    const names = wanted.length ? wanted : ["result"];
    if (String(names) !== String(panes.map((pane) => pane.layer.name))) {
      panes = names.map((name) => new Pane(viewer.layer(name)));
      for (const pane of panes) listenToPointer(viewer, pane);
      fill("panes", panes.map((pane) => pane.node));
    }
    stage.dataset.tool = viewer.tool;
    stage.style.gridTemplateColumns = `repeat(${columns(panes.length, stage)}, minmax(0, 1fr))`;

    // The position may move on while planes are unpacked, and texts must go with their pixels.
    const { image, channel, partition } = viewer.position;
    const moment = { image, channel, partition, place: placeInWords(viewer.position) };
    const load = (name) => loadLayer(name, moment, viewer.planes, viewer.options.matched);
    const [errors, ...loaded] = await Promise.all(["error_map", ...names].map(load));
    panes.forEach((pane, i) => {
      const scene = compose(viewer, moment, pane.layer, loaded[i], i === 0);
      if (viewer.options.overlay && errors.plane && pane.layer.name === "result") {
        scene.overlay = { values: errors.plane.values, high: viewer.levels(viewer.layer("error_map")).high };
        scene.texts.name.push("with its error map");
      }
      pane.draw(scene, { ...viewer.view, smooth: viewer.options.smooth });
    });
    fill("readout", readout(viewer.view.pixel, moment, panes, errors.plane));
  };
}

/** How many columns give square pictures the most room. */
function columns(count, { clientWidth, clientHeight }) {
  const side = (across) => Math.min(clientWidth / across, clientHeight / Math.ceil(count / across));
  const choices = Array.from({ length: count }, (_, i) => count - i);
  return choices.reduce((best, across) => (side(across) > 1.2 * side(best) ? across : best));
}

/** Each axis, after the counters that are the same, but not zero, in the whole series. */
function placeInWords(position) {
  const isFixed = ([name, value]) => !position.axis(name) && (value !== "0" || !position.axes.length);
  const fixed = position.image.label.split(", ").filter((words) => isFixed(words.split(" ")));
  const moving = position.axes.map((axis) => `${axis.title} ${axis.values[position.rank(axis)]}`);
  return [...fixed, ...moving].map(capital);
}

function compose(viewer, { image, partition, place }, layer, { plane, factor, remark }, leading) {
  const { scan, options, view } = viewer;
  const main = mainLayer(image);
  const doubtful = leading && image.warnings.length > 0;
  const texts = { name: [layer.title, remark, ...(leading ? place : [])] };
  if (!plane) {
    const message = main ? "This page has no such picture for this image." : scan.notes.join(" ");
    return { plane, doubtful, texts: { ...texts, message } };
  }
  // B is turned as A is, so that their pixels stay in step. Its letters are its own.
  const own = image.layers[layer.name]?.geometry ? image.layers[layer.name] : main;
  const sides = spacing((String(own.shape) === String(main.shape) ? main : own).geometry);
  const levels = viewer.levels(layer);
  const { geometry, certificate } = own;
  if (own === image.layers[layer.name]) {
    const size = spacing(geometry).map((side) => number(side, 3)).join(" × ");
    const middle = [plane.width >> 1, plane.height >> 1, partition];
    texts.size = [geometry.measured && `${size} mm`, `${plane.width} × ${plane.height}`, planePlace(geometry, middle)];
    if (certificate.estimate !== null) texts.name.push(`Est. error ${percent(certificate.estimate)}`);
  }
  if (leading) texts.about = [...PATIENT_IN_CORNER.map((name) => scan.patient[name]), ...scan.about];
  texts.levels = [
    scan.binning > 1 && `Binned ${scan.binning} × ${scan.binning}`,
    `Zoom ${Math.round(100 * view.zoom)} %`,
    `W ${number(levels.high - levels.low, 3)}`,
    `C ${number((levels.high + levels.low) / 2, 3)}`,
  ];
  const colours = layer.signed ? RAMPS.signed : options.invert ? RAMPS.inverted : RAMPS.grey;
  const lie = { sides, turn: turning(main.geometry, options.upright) };
  return { plane, factor, levels, colours, geometry, lie, doubtful, texts };
}

function readout(pixel, { image, partition }, panes, errors) {
  if (!pixel || !mainLayer(image)) return "Point at a pixel for its true value.";
  const [x, y] = pixel;
  const short = { result: panes.some((pane) => pane.layer.name === "other") ? "A" : "Value", other: "B" };
  const values = panes.map((pane) => [short[pane.layer.name] ?? pane.layer.title, pane.valueAt(pixel)]);
  if (errors && x < errors.width) values.splice(1, 0, ["Est. error", errors.values[y * errors.width + x]]);
  return [
    `x ${x}  y ${y}`,
    ...values.filter(([, value]) => value !== undefined).map(([name, value]) => `${name} ${number(value, 6)}`),
    voxelPlace(mainLayer(image).geometry, [x, y, partition]),
  ].filter(Boolean).join(" · ");
}
