// Fills the page. Text from the run goes in through textContent alone, so it never becomes markup.

const POINT_FIELDS = ["frame", "y", "x", "sceneY", "sceneX", "snrs", "offSnrs", "intensities"];
const ROWS_AHEAD = 100;
const CAMERA_COLOURS = { x: "#2ec4ff", y: "#ff9f1c" };

const [content, film, notes] = ["content", "film", "notes"].map((name) =>
  JSON.parse(byId(`${name}-json`).textContent),
);
const setText = (id, text) => (byId(id).textContent = text);
const element = (tag, properties = {}) => Object.assign(document.createElement(tag), properties);
const setItems = (id, texts) => byId(id).append(...texts.map((text) => element("li", { textContent: text })));
const snrText = (snr) => (snr !== null && Math.abs(snr) < 100 ? snr.toFixed(1) : figure(snr));

const STAMPS = ["single", "on-track", "off-track", "other-times"];
const probabilityText = (value) => value?.toFixed(2) ?? "–";
// Only a run that tested its tracks has a confidence.
const TRUST = content.tracks.confidence.some((value) => value !== null)
  ? { key: "confidence", name: "Confidence", unit: "of an object", text: probabilityText }
  : { key: "existence", name: "Existence", unit: "mean", text: probabilityText };

const COLUMNS = [
  { key: "id", name: "Track", unit: "id", text: String },
  { key: "first", name: "Start", unit: "frame", text: String },
  { key: "length", name: "Length", unit: "frames", text: whole },
  { key: "speed", name: "Speed", unit: content.speedUnit, text: (speed) => figure(speed, 2) },
  { key: "snr", name: "SNR", unit: "summed", text: snrText },
  TRUST,
  { key: "isKept", name: "Keep", unit: "or reject" },
];

function unpackTracks() {
  const points = new Float32Array(bytesOf(content.points).buffer);
  const stamps = bytesOf(content.stamps);
  const pointCount = points.length / POINT_FIELDS.length;
  const pixels = content.stampShape[0] * content.stampShape[1];
  let start = 0;
  return content.tracks.id.map((id, i) => {
    const track = { isKept: true, colour: content.colours.at(id % content.colours.length) };
    for (const [name, values] of Object.entries(content.tracks)) track[name] = values[i];
    POINT_FIELDS.forEach((name, field) => {
      track[name] = points.subarray(field * pointCount + start).subarray(0, track.points);
    });
    track.stamps = STAMPS.map((_, k) => stamps.subarray((STAMPS.length * i + k) * pixels).subarray(0, pixels));
    start += track.points;
    return track;
  });
}

function showFacts() {
  const { check, warnings, table, shape, frames } = content;
  document.title = `Tracks of ${content.title}`;
  setText("title", content.title);
  setText("extent", `${counted(frames, "frame")} of ${shape[0]} × ${shape[1]} pixels`);
  setText("track-count", whole(table.tracks));
  setText("false-tracks", check.falseTracks === null ? "unknown" : figure(+check.falseTracks.toFixed(2), 2));
  setText("sensitivity", check.snr === null ? "unknown" : figure(check.snr, 2));
  setText("warning-count", whole(warnings.length + content.doubts.length));
  byId("warning-count").classList.toggle("warned", warnings.length + content.doubts.length > 0);
  setItems("doubts", content.doubts);
  byId("doubts-card").hidden = !content.doubts.length;
  byId("no-check").hidden = content.sentences.length > 0;
  setItems("sentences", content.sentences);
  setItems("warnings", warnings);
  setItems("notes", notes);
  byId("no-warnings").hidden = warnings.length > 0;
  setText("command", content.command || "No command was recorded.");
  setText("model", content.model || "No model was recorded.");
  if (shape[0] === 1) byId("player-hint").prepend("Each frame is one line, and time runs down. ");
}

function showLeftOut() {
  const { count, tracks } = content.leftOut;
  byId("left-out-card").hidden = !count;
  const listed = tracks.length < count ? `These are the ${tracks.length} likeliest of ${whole(count)}. ` : "";
  setText("left-out-summary", `${listed}Each position is halfway along its track.`);
  for (const { rival, confidence, first, last, y, x } of tracks) {
    const row = byId("left-out").insertRow();
    const cells = [rival, probabilityText(confidence), `${first} to ${last}`, Math.round(y), Math.round(x)];
    for (const text of cells) row.insertCell().append(text);
  }
}

function showCamera() {
  const { camera } = content;
  byId("camera").hidden = !camera;
  if (!camera) return setText("camera-summary", "No camera motion was undone.");
  const span = (name, axis) =>
    element("span", {
      textContent: `${figure(camera.span[axis])} pixels in ${name}`,
      style: `color: ${CAMERA_COLOURS[name]}`,
    });
  byId("camera-summary").replaceChildren(
    ...["The scenery moved over ", span("x", 1), " and ", span("y", 0)],
    ". Trails, paths and speeds are relative to it.",
  );
  const x = camera.frames.map((frame) => frame + content.firstFrame);
  const lines = Object.entries(CAMERA_COLOURS).map(([name, colour]) => ({ x, y: camera[name], colour }));
  drawChart(byId("camera"), lines, { xLabel: "frame" });
}

function showEmpty() {
  byId("empty").hidden = false;
  byId("chosen").hidden = byId("list").hidden = byId("trails").hidden = true;
  setText("why-empty", content.whyEmpty);
  const isKnown = content.check.snr !== null || content.check.intensity !== null;
  setText(
    "would-find",
    isKnown
      ? "The self-check below says how bright an object had to be."
      : "The sensitivity is not known, so this run sets no limit on what it missed.",
  );
}

function showStacks(track) {
  const isSmooth = byId("smooth").checked;
  const stamps = isSmooth ? smoothed(track.stamps, content.stampShape, content.psfSigma) : track.stamps;
  const scale = isSmooth
    ? "blurred by the PSF, on one scale"
    : `from ${content.black} to ${figure(track.white, 2)} noise deviations`;
  STAMPS.forEach((id, k) =>
    drawStamp(byId(id), stamps[k], content.stampShape, content.maskedColour),
  );
  const aside = Math.round(Math.hypot(track.asideY, track.asideX));
  setText("single-caption", `frame ${track.middle}`);
  setText("on-caption", `${counted(track.length, "frame")}, SNR ${snrText(track.snr)}`);
  setText("other-caption", content.otherShift ? `same place, raw, ${counted(content.otherShift, "frame")} away` : "none");
  setText("off-caption", `${aside} px aside, SNR ${snrText(track.offSnr)}`);
  setText(
    "stack-scale",
    `Each is ${content.stampShape.join(" × ")} pixels, ${scale}. ` +
      "A spot that is there at other times too is fixed, as a star is. " +
      "A track that followed noise also stacks to a weak spot, so doubt the lowest SNRs.",
  );
}

function showCharts(track) {
  const { colour } = track;
  const frames = Array.from(track.frame, (frame) => frame + content.firstFrame);
  const isLine = content.shape[0] === 1;
  setText("path-caption", isLine ? "Path (frames run down)" : "Path, ringed at its end");
  const path = { x: track.sceneX, y: isLine ? frames : track.sceneY, breaksAt: seamsOf(track, content) };
  drawChart(byId("path"), [{ ...path, colour, endsInRing: true }], { xLabel: "x", isMap: !isLine, isDownward: true });

  const isSnr = byId("measure").value === "snr";
  const lines = [{ x: frames, y: isSnr ? track.snrs : track.intensities, colour }];
  if (isSnr) lines.unshift({ x: frames, y: track.offSnrs, colour: INK.control });
  byId("brightness-key").hidden = !isSnr;
  const cursor = player.frame + content.firstFrame;
  drawChart(byId("brightness"), lines, { xLabel: "frame", hasZero: true, cursor });
}

function choose(track) {
  player.chosen?.row.removeAttribute("aria-current");
  track.row.ariaCurrent = true;
  player.choose(track);
  byId("chosen-colour").style.background = track.colour;
  setText("chosen-name", `Track ${track.id}`);
  setText("chosen-extent", `frames ${track.first} to ${track.last}`);
  showStacks(track);
  showCharts(track);
  showVerdicts();
  showRowsTo(tracks.indexOf(track));
  // scrollIntoView would move the whole page too.
  const [scroller, { offsetTop, offsetHeight }] = [byId("scroller"), track.row];
  const lowest = offsetTop + offsetHeight - scroller.clientHeight;
  scroller.scrollTop = clamp(scroller.scrollTop, lowest, offsetTop - byId("headings").offsetHeight);
}

const rejectedIds = () => new Set(tracks.filter((track) => !track.isKept).map((track) => track.id));
const STORAGE_KEY = `tbd-torch rejected ${JSON.stringify(content.table.totals)}`;

function mark(track, isKept) {
  track.isKept = track.box.checked = isKept;
  track.row.classList.toggle("rejected", !isKept);
}

function judge(track, isKept) {
  mark(track, isKept);
  showVerdicts();
  player.draw();
  try {
    localStorage.setItem(STORAGE_KEY, JSON.stringify([...rejectedIds()]));
  } catch {
    setText("download-status", "This browser will not remember your choices. Download before you leave.");
  }
}

function rememberedRejections() {
  try {
    return new Set(JSON.parse(localStorage.getItem(STORAGE_KEY)));
  } catch {
    return new Set();
  }
}

function showVerdicts() {
  byId("keep").ariaPressed = player.chosen.isKept;
  byId("reject").ariaPressed = !player.chosen.isKept;
  const total = content.table.tracks;
  const unlisted = total > tracks.length ? `, with ${whole(total - tracks.length)} not listed` : "";
  setText("tally", `${whole(total - rejectedIds().size)} of ${counted(total, "track")} kept${unlisted}`);
}

function sortBy(column, isDescending) {
  for (const { heading } of COLUMNS) heading.removeAttribute("aria-sort");
  column.heading.ariaSort = isDescending ? "descending" : "ascending";
  const [{ key }, sign] = [column, isDescending ? -1 : 1];
  const isUnknown = (track) => track[key] === null;
  const order = (a, b) => isUnknown(a) - isUnknown(b) || sign * (a[key] - b[key]);
  tracks.sort((a, b) => order(a, b) || b.snr - a.snr || a.id - b.id);
  byId("rows").replaceChildren();
  showRowsTo(0);
  byId("scroller").scrollTop = 0;
}

/** Rows join the page as they are needed, because laying out thousands takes a second. */
function showRowsTo(index) {
  const more = tracks.slice(byId("rows").children.length, index + ROWS_AHEAD);
  byId("rows").append(...more.map((track) => track.row));
}

function buildTable() {
  for (const column of COLUMNS) {
    const button = element("button", { textContent: column.name, id: `sort-${column.key}` });
    button.append(element("small", { textContent: column.unit }));
    button.onclick = () => sortBy(column, column.heading.ariaSort !== "descending");
    column.heading = byId("headings").appendChild(element("th"));
    column.heading.append(button);
  }
  const rejected = rememberedRejections();
  for (const track of tracks) {
    track.row = element("tr", { onclick: () => choose(track) });
    track.box = element("input", { type: "checkbox", ariaLabel: `Keep track ${track.id}` });
    track.box.onchange = () => judge(track, track.box.checked);
    for (const { key, text } of COLUMNS) track.row.insertCell().append(text ? text(track[key]) : track.box);
    track.row.cells[0].prepend(element("span", { className: "dot", style: `background: ${track.colour}` }));
    mark(track, !rejected.has(track.id));
  }
  byId("scroller").onscroll = ({ target: { scrollTop, clientHeight, scrollHeight } }) => {
    if (scrollTop + 2 * clientHeight > scrollHeight) showRowsTo(byId("rows").children.length);
  };
  sortBy(COLUMNS.find(({ key }) => key === (TRUST.key === "confidence" ? "confidence" : "snr")), true);
}

function onKey(event) {
  if (event.ctrlKey || event.metaKey || event.altKey || event.target.tagName === "SELECT") return;
  const { chosen } = player;
  const step = (by) => choose(tracks[clamp(tracks.indexOf(chosen) + by, 0, tracks.length - 1)]);
  const action = {
    ArrowLeft: () => player.show(player.index - 1),
    ArrowRight: () => player.show(player.index + 1),
    ...(chosen && {
      ArrowUp: () => step(-1),
      ArrowDown: () => step(1),
      k: () => judge(chosen, true),
      r: () => judge(chosen, false),
    }),
  }[event.key];
  if (!action) return;
  event.preventDefault();
  action();
}

const tracks = unpackTracks();
const player = new Player(content, film, tracks, {
  onChoose: choose,
  onFrame: () => player.chosen && showCharts(player.chosen),
});
showFacts();
showLeftOut();
if (tracks.length) {
  buildTable();
  offerDownload(content.table, rejectedIds);
  byId("keep").onclick = () => judge(player.chosen, true);
  byId("reject").onclick = () => judge(player.chosen, false);
  byId("smooth").onchange = () => showStacks(player.chosen);
  byId("measure").onchange = () => showCharts(player.chosen);
  byId("player-hint").append(" Click a ring to choose its track.");
  choose(tracks.find((track) => location.hash === `#track=${track.id}`) ?? tracks[0]);
} else {
  showEmpty();
}
showCamera();
document.onkeydown = onKey;
new ResizeObserver(() => {
  player.draw();
  showCamera();
  if (player.chosen) [showStacks, showCharts].forEach((show) => show(player.chosen));
}).observe(byId("screen"));
