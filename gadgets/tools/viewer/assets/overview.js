// The whole scan at a glance: its warnings, and a tile or cell for each image. A click goes there.

import { RAMPS, paint } from "./colours.js";
import { clamp, element, fill, largest, percent } from "./dom.js";
import { spacing, turning } from "./geometry.js";
import { fitting, placing } from "./pane.js";
import { hasPixels, mainLayer } from "./position.js";

// A longer series gets cells in place of pictures.
const MOST_TILES = 48;
const TILE_PIXELS = 128;
// Estimates are coloured up to this at least, so that a good scan's small differences stay dull.
const LEAST_HEAT_RANGE = 0.1;

/** Warnings that differ only in their numbers are one kind. */
function warningKinds(viewer) {
  const kinds = new Map();
  for (const member of viewer.doubtful) {
    for (const text of member.image.warnings.map((id) => viewer.scan.texts[id])) {
      const kind = text.replace(/\d+(([.,–-]|, | and | to )\d+)*/g, "0");
      if (!kinds.has(kind)) kinds.set(kind, { text, members: new Set() });
      kinds.get(kind).members.add(member);
    }
  }
  return [...kinds.values()].map(({ text, members }) => {
    const where = members.size === 1 ? [...members][0].image.label : `${members.size} images`;
    const attributes = { class: "doubt", title: text, onclick: viewer.doing(() => viewer.goToNext(members)) };
    return element("button", attributes, element("b", {}, where), element("span", {}, text));
  });
}

async function drawTile(viewer, canvas, layer) {
  const plane = await viewer.planes.get(layer, 0, layer.shape[1] >> 1);
  const [picture, [low, high]] = [element("canvas"), layer.window];
  paint(picture, { plane, levels: { low, high: high || 1 }, colours: RAMPS.grey });
  const lie = { sides: spacing(layer.geometry), turn: turning(layer.geometry, true) };
  const context = canvas.getContext("2d");
  context.translate(TILE_PIXELS / 2, TILE_PIXELS / 2);
  const { a, b, c, d, e, f } = placing(plane, lie, fitting(plane, lie, TILE_PIXELS, TILE_PIXELS));
  context.transform(a, b, c, d, e, f);
  context.drawImage(picture, 0, 0);
}

class Overview {
  buttons = new Map();
  #layers = new Map();
  #watcher = new IntersectionObserver((changes) => this.#drawVisible(changes));

  constructor(viewer) {
    this.viewer = viewer;
    this.matched = viewer.options.matched;
    const highest = largest(viewer.scan.images.map((image) => this.#figure(image)));
    this.range = viewer.scan.names ? highest : highest && Math.max(highest, LEAST_HEAT_RANGE);
  }

  parts() {
    const { scan, doubtful, members, positions } = this.viewer;
    const figure = scan.names ? "difference" : "estimated error";
    const legend = (mark, text) => element("p", { class: "legend" }, element("i", { class: mark }), text);
    return [
      scan.notes.length > 0 && element("p", { class: "note" }, scan.notes.join(" ")),
      doubtful.length > 0 && element("h3", {}, `Doubtful: ${doubtful.length} of ${members.length}`),
      warningKinds(this.viewer),
      positions.map((position) => this.#series(position)),
      this.range > 0 && legend("heat", `${figure}, 0 to ${percent(this.range)}`),
      doubtful.length > 0 && legend("", "has a warning"),
    ];
  }

  #figure(image) {
    return this.viewer.scan.names ? (image.difference?.share[+this.matched] ?? null) : image.estimate;
  }

  #series(position) {
    const { number: index, title } = position.series;
    const heading = element("h3", { title }, `Series ${index}${title && ": "}${title}`);
    const [slices, { members }] = [position.axis("slice"), position];
    if (members.length <= MOST_TILES && position.series.axes.length <= 1) {
      return [heading, element("div", { class: "tiles" }, members.map((member) => this.#tile(member)))];
    }
    const inRows = slices && position.series.axes.length > 1;
    const rows = inRows ? slices.values.map(() => []) : [members];
    if (inRows) for (const member of members) rows[member.at[slices.column]].push(member);
    const room = document.getElementById("overview").clientWidth - 56;
    const side = clamp(Math.floor(room / largest(rows.map((row) => row.length))) - 1, 4, 18);
    const others = position.series.axes.filter(({ name }) => !inRows || name !== "slice");
    const across = others.map(({ name }) => position.axis(name).title).join(", ");
    return [
      heading,
      element("p", { class: "legend", style: "margin: 0 0 5px" }, `${inRows ? "slice ↓  " : ""}${across} →`),
      rows.map((row, rank) =>
        element(
          "div",
          { class: "row", style: `--cell: ${side}px` },
          inRows && element("span", {}, String(slices.values[rank])),
          element("div", { class: "cells" }, row.map((member) => this.#button(member, "cell"))),
        ),
      ),
    ];
  }

  #tile(member) {
    const canvas = element("canvas", { width: TILE_PIXELS, height: TILE_PIXELS });
    if (hasPixels(member)) {
      this.#layers.set(canvas, mainLayer(member.image));
      this.#watcher.observe(canvas);
    }
    const figure = this.#figure(member.image);
    const counter = member.position.series.axes[0]?.values[member.at[0]] ?? "";
    const caption = element("span", {}, element("b", {}, String(counter)), figure !== null && percent(figure));
    return this.#button(member, "tile", canvas, caption);
  }

  #button(member, kind, ...children) {
    const { image } = member;
    const figure = this.#figure(image);
    const remarks = [figure !== null && percent(figure), image.warnings.length && "warning", !hasPixels(member) && "left out"];
    const heat = figure === null ? "#4a5561" : `color-mix(in srgb, #a5dcff ${(100 * figure) / (this.range || 1)}%, #27485f)`;
    const attributes = {
      class: [kind, image.warnings.length && "doubtful", !hasPixels(member) && "absent"].filter(Boolean).join(" "),
      title: [image.label, ...remarks].filter(Boolean).join(" · "),
      style: `--heat: ${heat}`,
      tabindex: -1, // The keys page through the images; Tab would have hundreds to pass.
      onclick: this.viewer.doing(() => this.viewer.goTo(member)),
    };
    this.buttons.set(member, element("button", attributes, children));
    return this.buttons.get(member);
  }

  #drawVisible(changes) {
    for (const { target } of changes.filter((change) => change.isIntersecting)) {
      this.#watcher.unobserve(target);
      drawTile(this.viewer, target, this.#layers.get(target));
    }
  }
}

/** The overview's painter. */
export function mountOverview(viewer) {
  let overview = null;
  let current = null;
  return () => {
    if (overview?.matched !== viewer.options.matched) {
      overview = new Overview(viewer);
      fill("overview", overview.parts());
    }
    const button = overview.buttons.get(viewer.position.member);
    if (button === current) return;
    current?.removeAttribute("aria-current");
    button.setAttribute("aria-current", true);
    // Unlike scrollIntoView, this never scrolls a report that the viewer is a part of.
    const list = document.getElementById("overview");
    const [box, frame] = [button, list].map((node) => node.getBoundingClientRect());
    if (current) list.scrollTop += Math.max(0, box.bottom + 8 - frame.bottom) + Math.min(0, box.top - 8 - frame.top);
    current = button;
  };
}
