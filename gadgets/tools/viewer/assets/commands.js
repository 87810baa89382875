// Every command once, with its key. The toolbar, the keyboard and the help are made from them.

import { drawing, element, fill, table } from "./dom.js";

const ICONS = {
  window: "M8 1.5a6.5 6.5 0 1 0 0 13a6.5 6.5 0 1 0 0-13v13M10 3v10M12 4v8",
  pan: "M8 1v14M1 8h14M6 3l2-2l2 2M6 13l2 2l2-2M3 6L1 8l2 2M13 6l2 2l-2 2",
  zoom: "M6.5 1.5a5 5 0 1 0 0 10a5 5 0 1 0 0-10M10 10l5 5M4 6.5h5M6.5 4v5",
  reset: "M2.5 6a6 6 0 1 1 0 4M2 2v4h4",
  doubt: "M8 2l7 12H1zM8 6v4M8 11v1.5",
};
const COMPANIONS = [
  { name: "zero_filled", key: "f" },
  { name: "network_share", key: "s" },
];
const POINTER_HELP = [
  ["Wheel", "Slices or partitions; with Shift, frames; with Ctrl, zoom"],
  ["Drag", "The chosen tool. Window: sideways for the width, up for brighter"],
  ["Middle or Shift drag", "Pan"],
  ["Right or Ctrl drag", "Zoom"],
  ["Alt drag", "The error map's range"],
  ["Double click", "Reset"],
];

/** Groups of `{label, key, help, run, pressed, enabled}`. */
function buttonCommands(viewer, dialogs) {
  const has = (name) => () => viewer.layerNames.includes(name);
  const anywhere = new Set(viewer.scan.images.flatMap((image) => Object.keys(image.layers)));
  const needs = (name) => (anywhere.has(name) ? "" : ` (reconstruct with --set ${name}=true)`);
  const tool = (name, label, key) => ({
    label, key, icon: name, help: `Drag to ${name}`,
    run: () => (viewer.tool = name),
    pressed: () => viewer.tool === name,
  });
  const option = (name, label, key, help) => ({
    label, key, help,
    run: () => (viewer.options[name] = !viewer.options[name]),
    pressed: () => viewer.options[name],
  });
  const beside = ({ name, key }) => ({
    name, label: viewer.layer(name).title, key, enabled: has(name),
    help: `${viewer.layer(name).title} beside the image${name === "difference" ? "s" : needs(name)}`,
    run: () => viewer.toggleLayer(name),
    pressed: () => viewer.shown.has(name) && has(name)(),
  });
  const usual = ["result", "other", "error_map", ...COMPANIONS.map(({ name }) => name)];
  const further = [...anywhere].filter((name) => !usual.includes(name)).map((name) => ({ name }));
  const comparing = () => [
    beside({ name: "difference", key: "d" }),
    option("matched", "Match scale", "m", "Bring B to A's scale, image by image"),
  ];
  const overlay = option("overlay", "Error map", "e", `The estimated error over the image${needs("error_map")}`);
  const companions = [
    { ...overlay, name: "error_map", enabled: has("error_map") },
    ...[...COMPANIONS, ...further].map(beside),
  ];
  return [
    [tool("window", "Window", "w"), tool("pan", "Pan", "p"), tool("zoom", "Zoom", "z")],
    [
      { label: "Reset", key: "r", icon: "reset", help: "Reset the window, zoom and pan", run: () => viewer.reset() },
      { label: "Auto", key: "a", help: "Fit the window to this image", run: () => viewer.fitLevelsToImage() },
      option("invert", "Invert", "i", "White for black"),
      option("smooth", "Smooth", "o", "Interpolate between pixels"),
      option("upright", "Upright", "u", "Turn the image to the radiological view, or show it as stored"),
    ],
    viewer.scan.names ? comparing() : [],
    // Buttons for missing companions say how to get them, but a comparison needs the room.
    companions.filter(({ name }) => anywhere.has(name) || !viewer.scan.names),
    [
      {
        label: "Next doubtful", key: "n", icon: "doubt",
        help: "The next image with a warning; with Shift, the one before",
        run: (event) => viewer.goToNext(viewer.doubtful, event.shiftKey ? -1 : 1),
        enabled: () => viewer.doubtful.length > 0,
      },
      { label: "Summary", key: "t", help: "The whole scan in figures", run: () => dialogs.summary.showModal() },
      { label: "Help", key: "?", help: "Keys and mouse", run: () => dialogs.help.showModal() },
    ],
  ].filter((group) => group.length);
}

/** `keys` are the one that goes back and the one that goes on; `run` gets −1 or 1. */
function pairCommands(viewer) {
  const step = (choose, size = 1) => (by) => viewer.position.step(choose(viewer.position), by * size);
  const toEnd = (by) => step((at) => at.main, viewer.position.main?.values.length)(by);
  return [
    { keys: ["ArrowUp", "ArrowDown"], shown: "↑ ↓", help: "Slices or partitions", run: step((at) => at.main) },
    { keys: ["PageUp", "PageDown"], help: "Ten at a time", run: step((at) => at.main, 10) },
    { keys: ["Home", "End"], help: "The first and the last", run: toEnd },
    { keys: ["ArrowLeft", "ArrowRight"], shown: "← →", help: "Frames, or the slider that was moved last", run: step((at) => at.second) },
    { keys: [" "], shown: "Space", help: "Play that as a cine", run: () => viewer.togglePlay() },
    { keys: [",", "."], help: "Echoes", run: step((at) => at.axis("contrast")) },
    { keys: ["[", "]"], help: "Series", run: (by) => viewer.stepSeries(by) },
    { keys: ["-", "+", "="], shown: "− +", help: "Zoom", run: (by) => viewer.zoom(Math.SQRT2 ** by) },
  ];
}

function helpDialog(pairs, buttons) {
  const rows = [
    ...POINTER_HELP,
    ...pairs.map(({ keys, shown, help }) => [shown ?? keys.join("  "), help]),
    ...buttons.filter(({ key }) => key).map(({ key, help }) => [key.toUpperCase(), help]),
  ];
  const close = element("form", { method: "dialog" }, element("button", {}, "Close"));
  const heading = element("h2", { tabindex: -1, autofocus: "", style: "outline: none" }, "Mouse and keys");
  return document.body.appendChild(element("dialog", { id: "help" }, heading, table(rows), close));
}

/** Keys that belong to the browser, a dialog or the control in focus are left to it. */
function isForOthers(event) {
  const { target, key } = event;
  const withAltGr = event.getModifierState("AltGraph");
  if (event.metaKey || (event.ctrlKey && !withAltGr) || (event.altKey && key.length > 1)) return true;
  if (document.querySelector("dialog[open]") || target.matches("input[type=number]")) return true;
  if (target.matches("input")) return key === "ArrowLeft" || key === "ArrowRight";
  return key === " " && target.matches("button, summary");
}

/** The toolbar's painter. */
export function mountCommands(viewer) {
  const dialogs = { summary: document.getElementById("summary") };
  const groups = buttonCommands(viewer, dialogs);
  const [buttons, pairs] = [groups.flat(), pairCommands(viewer)];
  dialogs.help = helpDialog(pairs, buttons);

  for (const command of buttons) {
    const { label, key, help, icon, run } = command;
    const picture = icon && drawing("svg", { class: "icon", viewBox: "0 0 16 16" }, drawing("path", { d: ICONS[icon] }));
    const title = key ? `${help} [${key.toUpperCase()}]` : help;
    command.node = element("button", { title, onclick: viewer.doing(run) }, picture, label);
  }
  fill("tools", groups.map((group) => element("div", {}, group.map(({ node }) => node))));

  // A button that kept the focus after a click would take Space from the cine.
  document.addEventListener("click", (event) => event.detail && event.target.closest("button, summary")?.blur());
  document.addEventListener("keydown", (event) => {
    if (isForOthers(event)) return;
    const pair = pairs.find(({ keys }) => keys.includes(event.key));
    const button = buttons.find(({ key, node }) => key === event.key.toLowerCase() && !node.disabled);
    if (!pair && !button) return;
    event.preventDefault();
    if (pair) pair.run(pair.keys[0] === event.key ? -1 : 1);
    else button.run(event);
    viewer.refresh();
  });

  return () => {
    for (const { node, pressed, enabled } of buttons) {
      if (pressed) node.setAttribute("aria-pressed", pressed());
      node.disabled = enabled ? !enabled() : false;
    }
  };
}
