// What the mouse, a trackpad or a finger does on a pane.

// The pixels of a drag that double a window's width or the zoom, or move the centre by a width.
const DRAG_SCALE = 200;
// A wheel's notch is at least this long; a trackpad's small steps add up to it.
const NOTCH = 40;

function fromMiddle(pane, { clientX, clientY }) {
  const box = pane.node.getBoundingClientRect();
  return [clientX - box.left - box.width / 2, clientY - box.top - box.height / 2];
}

function toolFor(viewer, event) {
  if (event.button === 1 || event.shiftKey) return "pan";
  return event.button === 2 || event.ctrlKey ? "zoom" : viewer.tool;
}

export function listenToPointer(viewer, pane) {
  const on = (kind, change) => pane.node.addEventListener(kind, viewer.doing(change), { passive: false });
  let drag = null;
  let rolled = 0;

  on("pointerdown", (event) => {
    pane.node.setPointerCapture(event.pointerId);
    const onOverlay = event.altKey && viewer.options.overlay;
    const layer = onOverlay ? viewer.layer("error_map") : pane.layer;
    drag = { tool: toolFor(viewer, event), layer, start: fromMiddle(pane, event), last: event };
    Object.assign(viewer.view, { pixel: pane.pixelAt(event), pane });
  });
  on("pointermove", (event) => {
    if (!drag) return Object.assign(viewer.view, { pixel: pane.pixelAt(event), pane });
    const [across, down] = [event.clientX - drag.last.clientX, event.clientY - drag.last.clientY];
    drag.last = event;
    if (drag.tool === "pan") viewer.pan(across, down);
    else if (drag.tool === "zoom") viewer.zoom(2 ** (-down / DRAG_SCALE), drag.start);
    else viewer.changeLevels(drag.layer, 2 ** (across / DRAG_SCALE), down / DRAG_SCALE / 2);
  });
  on("lostpointercapture", () => (drag = null));
  on("pointerleave", (event) => event.pointerType === "touch" || (viewer.view.pixel = null));
  on("dblclick", () => viewer.reset());
  on("contextmenu", (event) => event.preventDefault());
  on("wheel", (event) => {
    event.preventDefault();
    // With Shift, browsers report the wheel as turning sideways.
    const turned = (event.deltaY || event.deltaX) * (event.deltaMode ? NOTCH : 1);
    if (event.ctrlKey || event.metaKey) return viewer.zoom(2 ** (-turned / DRAG_SCALE / 2), fromMiddle(pane, event));
    rolled += turned;
    if (Math.abs(rolled) < NOTCH) return;
    const { position } = viewer;
    position.step(event.shiftKey ? position.second : position.main, Math.sign(rolled));
    rolled = 0;
  });
}
