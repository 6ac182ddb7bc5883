// Draws each .plot from its data-figure, and keeps each [data-follow] up to date from the server.
"use strict";

const drawn = new WeakMap();
const pause = (milliseconds) => new Promise((resolve) => setTimeout(resolve, milliseconds));
let dragging = false;
const touchOnly = matchMedia("(hover: none)").matches;

function saveButton(format, scale) {
  return {
    name: format,
    title: `Save as ${format.toUpperCase()}`,
    icon: format === "svg" ? Plotly.Icons.disk : Plotly.Icons.camera,
    click: (plot) => Plotly.downloadImage(plot, { format, scale, filename: plot.dataset.title }),
  };
}

// Plotly's own uirevision forgets a zoom on an axis whose automatic range has options.
function keepZoom(shown, wanted) {
  for (const [name, axis] of Object.entries(wanted)) {
    if (axis.autorangeoptions && shown[name]?.autorange === false) {
      Object.assign(axis, { autorange: false, range: shown[name].range });
    }
  }
}

function draw(plot, { afresh = false } = {}) {
  drawn.set(plot, plot.dataset.figure);
  const { data, layout } = JSON.parse(plot.dataset.figure);
  // On a phone a swipe must scroll the page.
  if (touchOnly) layout.dragmode = false;
  if (!afresh && plot.layout?.uirevision === layout.uirevision) keepZoom(plot.layout, layout);
  const reset = { name: "reset", title: "Reset axes", icon: Plotly.Icons.home, click: () => draw(plot, { afresh: true }) };
  return (afresh ? Plotly.newPlot : Plotly.react)(plot, data, layout, {
    responsive: true,
    displaylogo: false,
    displayModeBar: touchOnly ? false : "hover",
    doubleClick: "autosize",
    modeBarButtons: [["zoom2d", "pan2d", reset], [saveButton("png", 3), saveButton("svg", 1)]],
  });
}

async function drawPlots(root) {
  for (const plot of root.querySelectorAll(".plot")) {
    if (drawn.get(plot) === plot.dataset.figure) continue;
    await draw(plot);
    await pause(0);
  }
}

// Changes only what differs, so that zooms, open folds and selections last.
function update(shown, wanted) {
  const fresh = [...wanted.childNodes];
  fresh.forEach((node, place) => {
    const old = shown.childNodes[place];
    if (!old) shown.append(node);
    else if (old.nodeName !== node.nodeName || old.dataset?.title !== node.dataset?.title) {
      discard(old);
      old.replaceWith(node);
    } else if (old.nodeType === Node.TEXT_NODE) {
      if (old.data !== node.data) old.data = node.data;
    } else if (node.dataset.figure) {
      old.dataset.figure = node.dataset.figure;
      old.style.height = node.style.height;
    } else {
      for (const { name } of [...old.attributes]) if (name !== "open" && !node.hasAttribute(name)) old.removeAttribute(name);
      for (const { name, value } of node.attributes) if (name !== "open" && old.getAttribute(name) !== value) old.setAttribute(name, value);
      update(old, node);
    }
  });
  while (shown.childNodes.length > fresh.length) {
    discard(shown.lastChild);
    shown.lastChild.remove();
  }
}

function discard(node) {
  if (node.nodeType !== Node.ELEMENT_NODE) return;
  for (const plot of [node, ...node.querySelectorAll(".plot")]) if (drawn.has(plot)) Plotly.purge(plot);
}

async function follow(element) {
  const offline = document.getElementById("offline");
  const template = document.createElement("template");
  for (let version = ""; ; await pause(document.hidden ? 5000 : 700)) {
    let reply, html;
    try {
      reply = await fetch(element.dataset.follow, { headers: { "X-Shown": version }, signal: AbortSignal.timeout(120000) });
      html = await reply.text();
      offline.hidden = true;
    } catch {
      offline.hidden = false;
      continue;
    }
    if (reply.status === 204 || dragging) continue;
    version = reply.headers.get("X-Version") ?? "";
    template.innerHTML = html;
    update(element, template.content);
    await drawPlots(element);
  }
}

// A plot inside a closed fold was drawn without knowing its width.
document.addEventListener("toggle", ({ target }) => {
  if (target.open) for (const plot of target.querySelectorAll(".js-plotly-plot")) Plotly.Plots.resize(plot);
}, true);

for (const type of ["pointerdown", "pointermove", "pointerup", "pointercancel"]) {
  document.addEventListener(type, ({ buttons }) => { dragging = buttons > 0; }, true);
}

document.querySelectorAll("[data-follow]").forEach(follow);
drawPlots(document).then(() => { document.body.dataset.drawn = "true"; });
